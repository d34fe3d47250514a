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

// MaxOffers is the most offers in one answer.
const MaxOffers = 8

// choose picks the offers: first the earliest at the smallest size, then those that
// differ usefully from it by being sooner, cheaper, roomier or in another range.
func (p Planner) choose(n need, slots []slot) []offer.Terms {
	slices.SortStableFunc(slots, func(a, b slot) int {
		return cmp.Or(cmp.Compare(a.Max.Cores, b.Max.Cores), cmp.Compare(a.Max.Memory, b.Max.Memory), byStart(a, b), byCost(a, b))
	})
	first := slots[0]

	var chosen []offer.Terms
	add := func(s slot) {
		s.Spares = p.spares(n, s)
		if len(chosen) < MaxOffers && !slices.ContainsFunc(chosen, func(t offer.Terms) bool {
			return t.Max == s.Max && t.MaxDuration == s.MaxDuration && reflect.DeepEqual(t, s.Terms)
		}) {
			chosen = append(chosen, s.Terms)
		}
	}
	if add(first); len(slots) > 1 {
		add(slices.MinFunc(slots, byStart))
		add(slices.MinFunc(slots, byCost))
	}
	if roomy, ok := p.roomier(n, first); ok {
		add(roomy)
	}
	if roomy, ok := p.withMostStorage(n, first); ok {
		add(roomy)
	}
	if first.held {
		add(p.widestStretch(first))
	}
	ranges := []document.Datetime{first.when}
	for _, s := range slots {
		if !slices.Contains(ranges, s.when) {
			ranges = append(ranges, s.when)
			add(s)
		}
	}
	return chosen
}

// spares returns the other GPU shapes that would keep the offer, cheapest first.
// An FPGA has none, because an image is made for one chip.
func (p Planner) spares(n need, s slot) (names []string) {
	if s.Device.Type.Family() != document.GenericGPU {
		return nil
	}
	shapes := s.pool.Fitting(s.arch, s.Max, catalogue.Size{Cores: s.Max.Cores, Memory: math.Inf(1)})
	slices.SortStableFunc(shapes, func(a, b catalogue.Shape) int { return cmp.Compare(a.Price, b.Price) })
	for _, shape := range shapes {
		sameBooking := s.pool.Capacity.Memory == 0 || shape.Size == s.Max
		if shape.Name != s.shape.Name && sameBooking && shape.Device.Reaches(s.Device.Spec()) && p.Catalogue.Serves(shape.Device, n.extras) {
			names = append(names, shape.Name)
		}
	}
	return names
}

// widestStretch returns the longest free stretch of a range that other jobs have cut into pieces.
func (p Planner) widestStretch(first slot) slot {
	const mostPieces = 20
	width := func(s slot) time.Duration { return s.Start.End.Sub(s.Start.Start) }
	best, w := first, first.way
	for s, pieces := first, 1; s.Start.End.Before(p.widest(w, s.Start.Start)) && pieces < mostPieces; pieces++ {
		var ok bool
		w.when.Start.Start = s.Start.End.Add(time.Second)
		if s, ok = p.earliest(w); !ok {
			break
		}
		if width(s) > width(best) {
			best = s
		}
	}
	return best
}

func byStart(a, b slot) int { return a.Start.Start.Compare(b.Start.Start) }

func byCost(a, b slot) int { return cmp.Compare(a.Cost().Max, b.Cost().Max) }

// roomier looks for a slot like first with more size and time: up to the request's
// maximums, or twice as much where it gives none. It looks no more than a day later,
// so that a crowded calendar is not read to its end for an offer that is only an extra.
func (p Planner) roomier(n need, first slot) (_ slot, ok bool) {
	w := first.way
	w.when.Start = iso8601.Interval{Start: first.Start.Start, End: earlier(p.lastStart(w), first.Start.End.Add(iso8601.Day))}
	larger, longer := roomyShape(n, w), p.roomyDuration(w)

	for _, try := range []struct {
		shape    catalogue.Shape
		duration iso8601.Duration
	}{{larger, longer}, {w.shape, longer}, {larger, w.duration}} {
		if try.shape == first.shape && try.duration == first.duration {
			continue
		}
		if w.shape, w.duration = try.shape, try.duration; w.in+w.out > 0 && w.spare() < p.Catalogue.OfferLifetime {
			continue
		}
		if s, ok := p.earliest(w); ok {
			if w.pool.Flexible() {
				s.Min, s.MinPrice = first.Min, first.MinPrice
			}
			return s, true
		}
	}
	return slot{}, false
}

// withMostStorage looks for a slot like first with the request's maximum sizes of storage.
func (p Planner) withMostStorage(n need, first slot) (_ slot, ok bool) {
	w := first.way
	w.staging = p.staging(n.resources, true)
	if slices.Equal(w.storage, first.storage) || !w.pool.Disk.Fits(w.sizes()) || !p.withinQuota(n.resources, w.staging) || p.checkTime(w) != nil {
		return slot{}, false
	}
	w.when.Start = iso8601.Interval{Start: first.Start.Start, End: earlier(p.lastStart(w), first.Start.End.Add(iso8601.Day))}
	return p.earliest(w)
}

func roomyShape(n need, w way) catalogue.Shape {
	room := func(have, most float64) float64 {
		if math.IsInf(most, 1) {
			return 2 * have
		}
		return most
	}
	most := catalogue.Size{Cores: room(w.shape.Size.Cores, n.most.Cores), Memory: room(w.shape.Size.Memory, n.most.Memory)}
	least := w.shape.Size
	if w.pool.Flexible() {
		least = most.AtMost(w.pool.Capacity).AtLeast(least)
	}
	roomiest := w.shape
	for _, s := range w.pool.Fitting(w.arch, least, most) {
		if s.Device == w.shape.Device && s.Size != roomiest.Size && bySize(s, roomiest) > 0 {
			roomiest = s
		}
	}
	return roomiest
}

func (p Planner) roomyDuration(w way) iso8601.Duration {
	return min(cmp.Or(w.when.MaxDuration, 2*w.duration), iso8601.Duration(p.Catalogue.MaxDuration))
}
