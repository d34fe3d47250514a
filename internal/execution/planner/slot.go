package planner

import (
	"cmp"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// slot is a candidate together with terms that fit the calendar.
type slot struct {
	candidate
	offer.Terms
}

const (
	// minTimeToAccept is the least time that an offer leaves for the user to accept it.
	// It counts from the start of the current second, so it leaves the user at least one whole second.
	minTimeToAccept = 2 * time.Second
	// bookingMargin keeps a booking safely below calendar.MaxSpan when its ends are rounded to minutes.
	bookingMargin = time.Hour
)

// thisSecond returns the current time, rounded down to a whole second.
func (p Planner) thisSecond() time.Time { return p.Now.Truncate(time.Second) }

// horizon returns the latest start that the planner books.
func (p Planner) horizon() time.Time { return p.thisSecond().Add(p.Catalogue.Horizon) }

// firstStart returns the first moment in the candidate's range that leaves time for the user to accept,
// and then for the pool's lead time.
func (p Planner) firstStart(candidate candidate) time.Time {
	soonest := p.thisSecond().Add(minTimeToAccept + candidate.timing().Lead.Std())
	return later(candidate.when.Start.Start, soonest)
}

// lastStart returns the last moment in the candidate's range that is not past the horizon.
func (p Planner) lastStart(candidate candidate) time.Time {
	if candidate.when.Start.IsZero() {
		return p.horizon()
	}
	return earlier(candidate.when.Start.End, p.horizon())
}

// earliestSlot finds the first start at which the candidate has room, both in its pool and in the user's quota.
// It returns false if there is no such start, or if the user cannot afford the job at that start.
func (p Planner) earliestSlot(candidate candidate) (slot, bool) {
	// CheckShape does not look at the start, so p.Now serves as both ends of the start range.
	if p.Account != nil && p.Account.CheckShape(p.terms(candidate, p.Now, p.Now)) != nil {
		return slot{}, false
	}

	start := p.firstStart(candidate)
	for !start.After(p.lastStart(candidate)) {
		// This tries one exact start, which is a range that begins and ends at the same moment.
		conflict, hasConflict := p.firstConflict(candidate, start, start)
		if hasConflict {
			// A booking begins one lead time before its start. So this is the first start whose booking begins after the conflict.
			start = conflict.To.Time().Add(candidate.timing().Lead.Std())
			continue
		}

		found := slot{candidate: candidate, Terms: p.termsWithRange(candidate, start)}
		isAffordable := p.Account == nil || p.Account.CheckMoney(found.Terms) == nil
		return found, isAffordable
	}
	return slot{}, false
}

// termsWithRange returns the terms for a start that has room. If that start is soon, the terms widen it into a range,
// as far as the request and the calendar allow.
//
// The user may accept an offer at any time until it expires, and the offer must still be true then. So an offer to start soon
// has a range from now until one lead time after its expiry. The job starts as soon as it is ready.
// A job that waits for a trigger gets as much of the requested range as is free, because the trigger may be called at any time.
func (p Planner) termsWithRange(candidate candidate, start time.Time) offer.Terms {
	from := start
	// If no other booking has delayed the start, the range may begin earlier: now, or at the requested start if that is later.
	if start.Equal(p.firstStart(candidate)) {
		soonest := later(candidate.when.Start.Start, p.thisSecond())
		if _, hasConflict := p.firstConflict(candidate, soonest, start); !hasConflict {
			from = soonest
		}
	}

	until := p.wantedRangeEnd(candidate, start)
	if !until.After(start) {
		return p.terms(candidate, from, start)
	}

	if conflict, hasConflict := p.firstConflict(candidate, from, until); hasConflict {
		timing := candidate.timing()
		bookedAfterRange := timing.Allowance + candidate.duration + timing.Teardown
		until = conflict.From.Time().Add(-bookedAfterRange.Std())
	}
	return p.terms(candidate, from, until)
}

// wantedRangeEnd returns when an offer's start range should end, if the range begins at start and the calendar has room.
func (p Planner) wantedRangeEnd(candidate candidate, start time.Time) time.Time {
	end := p.thisSecond().Add(p.Catalogue.OfferLifetime + candidate.timing().Lead.Std())
	if candidate.awaitsTrigger {
		end = start.Add(candidate.maxRangeWidth())
	}
	return earlier(end, p.lastStart(candidate))
}

// maxRangeWidth returns how wide the start range can be before the booking is longer than a calendar allows.
func (c candidate) maxRangeWidth() time.Duration {
	return calendar.MaxSpan - c.duration.Std() - c.timing().Overhead() - bookingMargin
}

// timing returns the pool's timing, with the time to move the job's data added.
// A job that waits for a trigger is launched only after the trigger is called, so its allowance grows by the lead time.
func (c candidate) timing() catalogue.Timing {
	timing := c.storage.timingOn(c.pool)
	if c.awaitsTrigger {
		timing.Allowance += timing.Lead
	}
	return timing
}

// firstConflict returns the first span of time in which the pool or the user's quota has no room for the candidate,
// given that the job may start at any time between from and until.
func (p Planner) firstConflict(candidate candidate, from, until time.Time) (calendar.Span, bool) {
	terms := p.terms(candidate, from, until)
	booking := terms.Booking(p.Now)
	poolCalendar := calendar.Calendar{
		Capacity: candidate.pool.Limit(),
		Pages:    func(day calendar.Day) calendar.Page { return p.Pages(candidate.pool.Name, day) },
	}
	poolConflict, poolIsFull := poolCalendar.FirstConflict(booking.Load, booking.Span)
	if p.Account == nil {
		return poolConflict, poolIsFull
	}

	quotaConflict, quotaIsFull := p.Account.FirstConflict(terms)
	if quotaIsFull && (!poolIsFull || quotaConflict.From < poolConflict.From) {
		return quotaConflict, true
	}
	return poolConflict, poolIsFull
}

// terms returns the terms of running the candidate with a start between from and until. It does not look at the calendar.
func (p Planner) terms(candidate candidate, from, until time.Time) offer.Terms {
	timing := candidate.timing()
	lastTimeToAccept := until.Add(-timing.Lead.Std())
	terms := offer.Terms{
		Platform:    document.Platform{Name: p.Catalogue.Name, Pool: candidate.pool.Name, Shape: candidate.shape.Name},
		Arch:        candidate.arch,
		Min:         candidate.shape.Size,
		Max:         candidate.shape.Size,
		Device:      candidate.shape.Device,
		Storage:     candidate.storage.placedOn(candidate.pool),
		Start:       iso8601.Interval{Start: from, End: until},
		MinDuration: candidate.when.ShortestDuration(),
		MaxDuration: candidate.duration,
		Timing:      timing,
		Expires:     earlier(p.thisSecond().Add(p.Catalogue.OfferLifetime), lastTimeToAccept),
		Currency:    p.Catalogue.Currency,
	}

	diskPrice := terms.DiskGiB() * candidate.pool.Disk.Price
	terms.MinPrice = candidate.shape.Price + diskPrice
	terms.MaxPrice = terms.MinPrice
	terms.DestroyAt(time.Time{}, p.Catalogue.Retention) // The zero time asks for the latest time that is allowed.
	return terms
}

// whyNoSlot returns the reason why no candidate has a slot.
// The first candidate in a pool that the user may use decides. If one of the user's limits stops that candidate,
// the limit is blamed. Otherwise the other jobs are blamed.
func (p Planner) whyNoSlot(request document.Request, candidates []candidate) document.Reason {
	noCapacity := whyNoCapacity(request, candidates[0])
	if p.Account == nil {
		return noCapacity
	}

	// PoolNotAllowed is the least helpful reason, so it is given only if it is true of every candidate.
	var reason *document.Reason
	for _, candidate := range candidates {
		reason = p.exceededLimit(candidate)
		if reason == nil {
			return noCapacity
		}
		if reason.Code != document.PoolNotAllowed {
			break
		}
	}
	return *reason
}

// exceededLimit returns a reason that names the user's limit which keeps the candidate from having a slot.
// It returns nil if no limit is to blame.
func (p Planner) exceededLimit(candidate candidate) *document.Reason {
	// CheckShape does not look at the start, so p.Now serves as both ends of the start range.
	if reason := p.Account.CheckShape(p.terms(candidate, p.Now, p.Now)); reason != nil {
		return reason
	}

	unlimited := p
	unlimited.Account = nil
	found, ok := unlimited.earliestSlot(candidate)
	if !ok {
		return nil
	}
	return cmp.Or(p.Account.CheckMoney(found.Terms), p.Account.CheckTime(found.Terms))
}

// whyNoCapacity returns the reason to give when other jobs leave no room. The reason names the candidate's size and duration.
func whyNoCapacity(request document.Request, candidate candidate) document.Reason {
	when := "at the requested start"
	if len(request.Datetime) <= 1 && candidate.when.Start.IsZero() {
		when = "as far ahead as this planner books"
	}

	size := candidate.shape.Size.String()
	if disk := candidate.storage.totalDisk(); disk > 0 {
		size += fmt.Sprintf(" with %.6g GiB of disk", disk)
	}
	return document.NoCapacity.ReasonAt(computeSpecPath+"mincores",
		"other jobs leave no room for %s for %s %s", size, candidate.duration, when)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
