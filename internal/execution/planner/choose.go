package planner

import (
	"cmp"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// MaxOffers is the largest number of offers in one answer.
const MaxOffers = 8

// chooseOffers picks the offers from the slots. The first offer is the earliest slot that has the smallest size.
// Each further offer differs in a useful way: it is sooner, cheaper or larger, or is in another of the requested ranges.
func (p Planner) chooseOffers(needs requirements, slots []slot) []offer.Terms {
	slices.SortStableFunc(slots, bySizeStartAndCost)
	first := slots[0]
	offers := p.addOffer(nil, first, needs)

	if len(slots) > 1 {
		offers = p.addOffer(offers, slices.MinFunc(slots, byStart), needs)
		offers = p.addOffer(offers, slices.MinFunc(slots, byCost), needs)
	}
	if larger, ok := p.largerSlot(first, needs); ok {
		offers = p.addOffer(offers, larger, needs)
	}
	if larger, ok := p.slotWithMostStorage(first, needs); ok {
		offers = p.addOffer(offers, larger, needs)
	}
	if first.awaitsTrigger {
		offers = p.addOffer(offers, p.widestSlot(first), needs)
	}

	offeredTimes := []document.Datetime{first.when}
	for _, other := range slots {
		if !slices.Contains(offeredTimes, other.when) {
			offeredTimes = append(offeredTimes, other.when)
			offers = p.addOffer(offers, other, needs)
		}
	}
	return offers
}

// addOffer appends the slot's terms to offers, unless the list is full or already has the same terms.
func (p Planner) addOffer(offers []offer.Terms, chosen slot, needs requirements) []offer.Terms {
	if len(offers) >= MaxOffers {
		return offers
	}

	chosen.SpareShapes = p.spareShapes(chosen, needs)
	for _, existing := range offers {
		// The two cheap comparisons come first, so that the slow DeepEqual is seldom needed.
		if existing.Max == chosen.Max && existing.MaxDuration == chosen.MaxDuration && reflect.DeepEqual(existing, chosen.Terms) {
			return offers
		}
	}
	return append(offers, chosen.Terms)
}

func bySizeStartAndCost(a, b slot) int {
	return cmp.Or(
		cmp.Compare(a.Max.Cores, b.Max.Cores),
		cmp.Compare(a.Max.Memory, b.Max.Memory),
		byStart(a, b),
		byCost(a, b),
	)
}

func byStart(a, b slot) int { return a.Start.Start.Compare(b.Start.Start) }

func byCost(a, b slot) int { return cmp.Compare(a.Cost().Max, b.Cost().Max) }

// spareShapes returns the names of the other GPU shapes that could also run the job on the offered terms, cheapest first.
// The runner may use a spare if it cannot get the offered shape.
// An FPGA has no spares, because an FPGA image, which is the circuit design that the job loads, is made for one chip.
func (p Planner) spareShapes(chosen slot, needs requirements) []string {
	if chosen.Device.Type.Family() != document.GenericGPU {
		return nil
	}

	sameCoresAnyMemory := catalogue.Size{Cores: chosen.Max.Cores, Memory: math.Inf(1)}
	shapes := chosen.pool.ShapesBetween(chosen.arch, chosen.Max, sameCoresAnyMemory)
	slices.SortStableFunc(shapes, func(a, b catalogue.Shape) int { return cmp.Compare(a.Price, b.Price) })

	var names []string
	poolCountsOnlyCores := chosen.pool.Capacity.Memory == 0
	for _, shape := range shapes {
		fitsBooking := poolCountsOnlyCores || shape.Size == chosen.Max
		isAsGood := shape.Device.Meets(chosen.Device.Spec()) && p.Catalogue.Serves(shape.Device, needs.accelerators)
		if shape.Name != chosen.shape.Name && fitsBooking && isAsGood {
			names = append(names, shape.Name)
		}
	}
	return names
}

// widestSlot is for a job that waits for a trigger. Other jobs may cut the requested start range into several free pieces.
// It is given the slot in the earliest piece, and returns the slot in the widest.
func (p Planner) widestSlot(first slot) slot {
	// maxPieces is how many pieces are compared, including first. It limits the search on a busy calendar.
	const maxPieces = 20

	candidate := first.candidate
	widest := first
	piece := first
	for range maxPieces - 1 {
		wasCutShort := piece.Start.End.Before(p.wantedRangeEnd(candidate, piece.Start.Start))
		if !wasCutShort {
			break
		}

		candidate.when.Start.Start = piece.Start.End.Add(time.Second)
		next, ok := p.earliestSlot(candidate)
		if !ok {
			break
		}
		piece = next
		if piece.rangeWidth() > widest.rangeWidth() {
			widest = piece
		}
	}
	return widest
}

func (s slot) rangeWidth() time.Duration { return s.Start.End.Sub(s.Start.Start) }

// rangeForExtraOffer returns the range in which to look for a variation of the first offer.
// The range ends at most a day after the first offer's range, so that an optional offer never costs a search of the whole calendar.
func (p Planner) rangeForExtraOffer(first slot) iso8601.Interval {
	end := earlier(p.lastStart(first.candidate), first.Start.End.Add(iso8601.Day))
	return iso8601.Interval{Start: first.Start.Start, End: end}
}

// largerSlot looks for a variation of the first offer's slot, with a larger shape and a longer duration.
// If there is no such slot, it tries only the longer duration, and then only the larger shape.
func (p Planner) largerSlot(first slot, needs requirements) (slot, bool) {
	candidate := first.candidate
	candidate.when.Start = p.rangeForExtraOffer(first)
	larger := largerShape(candidate, needs)
	longer := p.longerDuration(candidate)

	variations := []struct {
		shape    catalogue.Shape
		duration iso8601.Duration
	}{
		{shape: larger, duration: longer},
		{shape: first.shape, duration: longer},
		{shape: larger, duration: first.duration},
	}
	for _, variation := range variations {
		candidate.shape = variation.shape
		candidate.duration = variation.duration
		isSameAsFirst := candidate.shape == first.shape && candidate.duration == first.duration
		if isSameAsFirst || p.stagingTakesTooLong(candidate) {
			continue
		}

		found, ok := p.earliestSlot(candidate)
		if !ok {
			continue
		}
		// A flexible pool runs any size, so the offer spans from the first offer's size to the larger one.
		if candidate.pool.Flexible() {
			found.Min = first.Min
			found.MinPrice = first.MinPrice
		}
		return found, true
	}
	return slot{}, false
}

// largerShape returns the largest shape of the candidate's pool that has the same accelerators and is within the request's
// maximums. Where the request gives no maximum, the maximum is twice the candidate's size.
func largerShape(candidate candidate, needs requirements) catalogue.Shape {
	current := candidate.shape.Size
	maxSize := needs.maxSize
	if math.IsInf(maxSize.Cores, 1) {
		maxSize.Cores = 2 * current.Cores
	}
	if math.IsInf(maxSize.Memory, 1) {
		maxSize.Memory = 2 * current.Memory
	}

	// A flexible pool returns only the smallest size that fits, so the largest size must be given as the minimum.
	minSize := current
	if candidate.pool.Flexible() {
		minSize = maxSize.AtMost(candidate.pool.Capacity).AtLeast(current)
	}

	largest := candidate.shape
	for _, shape := range candidate.pool.ShapesBetween(candidate.arch, minSize, maxSize) {
		if shape.Device == candidate.shape.Device && shape.Size != largest.Size && bySize(shape, largest) > 0 {
			largest = shape
		}
	}
	return largest
}

// longerDuration returns the request's maximum duration, or twice the candidate's duration if the request gives no maximum.
// The result is at most the planner's limit.
func (p Planner) longerDuration(candidate candidate) iso8601.Duration {
	wanted := cmp.Or(candidate.when.MaxDuration, 2*candidate.duration)
	return min(wanted, iso8601.Duration(p.Catalogue.MaxDuration))
}

// slotWithMostStorage looks for a variation of the first offer's slot, in which each storage resource has its maximum size.
func (p Planner) slotWithMostStorage(first slot, needs requirements) (slot, bool) {
	candidate := first.candidate
	candidate.storage = p.planStorage(needs.resources, maximumSizes)
	if slices.Equal(candidate.storage.resources, first.storage.resources) {
		return slot{}, false
	}
	if !candidate.pool.Disk.Fits(candidate.storage.sizes()) || !p.fitsVOSpaceQuota(needs.resources, candidate.storage) {
		return slot{}, false
	}
	if p.checkTime(candidate) != nil {
		return slot{}, false
	}

	candidate.when.Start = p.rangeForExtraOffer(first)
	return p.earliestSlot(candidate)
}
