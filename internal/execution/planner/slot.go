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
	// minTimeToAccept counts from the start of the current second, so it leaves the user at least one whole second.
	minTimeToAccept = 2 * time.Second
	// bookingMargin keeps a booking safely below calendar.MaxSpan when its ends are rounded to minutes.
	bookingMargin = time.Hour
)

// thisSecond returns the current time, rounded down to a whole second.
func (p Planner) thisSecond() time.Time { return p.Now.Truncate(time.Second) }

// horizon returns the latest start that the planner books.
func (p Planner) horizon() time.Time { return p.thisSecond().Add(p.Catalogue.Horizon) }

// firstStart returns the first moment in the candidate's range that leaves the user time to accept, and the pool its lead time.
func (p Planner) firstStart(option candidate) time.Time {
	soonest := p.thisSecond().Add(minTimeToAccept + option.timing().Lead.Std())
	return later(option.when.Start.Start, soonest)
}

// lastStart returns the last moment in the candidate's range that is not past the horizon.
func (p Planner) lastStart(option candidate) time.Time {
	if option.when.Start.IsZero() {
		return p.horizon()
	}
	return earlier(option.when.Start.End, p.horizon())
}

// earliestSlot finds the first start at which the candidate has room, both in its pool and in the user's quota.
func (p Planner) earliestSlot(option candidate) (slot, bool) {
	if p.Account != nil && p.Account.CheckShape(p.terms(option, p.Now, p.Now)) != nil {
		return slot{}, false
	}

	start := p.firstStart(option)
	for !start.After(p.lastStart(option)) {
		conflict, hasConflict := p.firstConflict(option, start, start)
		if hasConflict {
			start = conflict.To.Time().Add(option.timing().Lead.Std())
			continue
		}

		found := slot{candidate: option, Terms: p.termsWithRange(option, start)}
		isAffordable := p.Account == nil || p.Account.CheckMoney(found.Terms) == nil
		return found, isAffordable
	}
	return slot{}, false
}

// termsWithRange returns the terms for a start that has room. If that start is near, it widens it into a range,
// as far as the request and the calendar allow.
//
// An offer must stay true until it expires, and the user may accept it at any time until then. So an offer to start soon
// promises a start between now and its expiry plus the lead time, and its job starts as soon as it is ready.
// A job that waits for a trigger keeps all of its range that is free, because the call may come at any time in it.
func (p Planner) termsWithRange(option candidate, start time.Time) offer.Terms {
	from := start
	if start.Equal(p.firstStart(option)) {
		soonest := later(option.when.Start.Start, p.thisSecond())
		if _, hasConflict := p.firstConflict(option, soonest, start); !hasConflict {
			from = soonest
		}
	}

	until := p.wantedRangeEnd(option, start)
	if !until.After(start) {
		return p.terms(option, from, start)
	}

	if conflict, hasConflict := p.firstConflict(option, from, until); hasConflict {
		timing := option.timing()
		bookedAfterRange := timing.Allowance + option.duration + timing.Teardown
		until = conflict.From.Time().Add(-bookedAfterRange.Std())
	}
	return p.terms(option, from, until)
}

// wantedRangeEnd returns where the start range of an offer from start should end, if the calendar has room.
func (p Planner) wantedRangeEnd(option candidate, start time.Time) time.Time {
	end := p.thisSecond().Add(p.Catalogue.OfferLifetime + option.timing().Lead.Std())
	if option.awaitsTrigger {
		end = start.Add(option.maxRangeWidth())
	}
	return earlier(end, p.lastStart(option))
}

// maxRangeWidth returns how wide the start range can be before the booking is longer than a calendar allows.
func (c candidate) maxRangeWidth() time.Duration {
	return calendar.MaxSpan - c.duration.Std() - c.timing().Overhead() - bookingMargin
}

// timing returns the pool's timing, with the time to move the job's data added.
// A job that waits for a trigger is launched only after the call, so it may start later by one more lead time.
func (c candidate) timing() catalogue.Timing {
	timing := c.storage.timingOn(c.pool)
	if c.awaitsTrigger {
		timing.Allowance += timing.Lead
	}
	return timing
}

// firstConflict returns the first span of time in which the pool or the user's quota has no room for the candidate,
// if it may start at any time between from and until.
func (p Planner) firstConflict(option candidate, from, until time.Time) (calendar.Span, bool) {
	terms := p.terms(option, from, until)
	booking := terms.Booking(p.Now)
	poolCalendar := calendar.Calendar{
		Capacity: option.pool.Limit(),
		Pages:    func(day calendar.Day) calendar.Page { return p.Pages(option.pool.Name, day) },
	}
	inPool, poolIsFull := poolCalendar.FirstConflict(booking.Load, booking.Span)
	if p.Account == nil {
		return inPool, poolIsFull
	}

	inQuota, quotaIsFull := p.Account.FirstConflict(terms)
	if quotaIsFull && (!poolIsFull || inQuota.From < inPool.From) {
		return inQuota, true
	}
	return inPool, poolIsFull
}

// terms returns the terms of running the candidate with a start between from and until. It does not look at the calendar.
func (p Planner) terms(option candidate, from, until time.Time) offer.Terms {
	timing := option.timing()
	lastTimeToAccept := until.Add(-timing.Lead.Std())
	terms := offer.Terms{
		Platform:    document.Platform{Name: p.Catalogue.Name, Pool: option.pool.Name, Shape: option.shape.Name},
		Arch:        option.arch,
		Min:         option.shape.Size,
		Max:         option.shape.Size,
		Device:      option.shape.Device,
		Storage:     option.storage.placedOn(option.pool),
		Start:       iso8601.Interval{Start: from, End: until},
		MinDuration: option.when.ShortestDuration(),
		MaxDuration: option.duration,
		Timing:      timing,
		Expires:     earlier(p.thisSecond().Add(p.Catalogue.OfferLifetime), lastTimeToAccept),
		Currency:    p.Catalogue.Currency,
	}

	diskPrice := terms.Disk() * option.pool.Disk.Price
	terms.MinPrice = option.shape.Price + diskPrice
	terms.MaxPrice = terms.MinPrice
	terms.DestroyAt(time.Time{}, p.Catalogue.Retention)
	return terms
}

// whyNoSlot returns the reason why no candidate has a slot.
// It blames the user's limits if a user with no limits would have had a slot, and otherwise it blames the other jobs.
func (p Planner) whyNoSlot(request document.Request, candidates []candidate) document.Reason {
	noCapacity := whyNoCapacity(request, candidates[0])
	if p.Account == nil {
		return noCapacity
	}

	// That the user may not use a pool is the least helpful reason. It is given only if it holds for every candidate.
	var reason *document.Reason
	for _, option := range candidates {
		reason = p.exceededLimit(option)
		if reason == nil {
			return noCapacity
		}
		if reason.Code != document.PoolNotAllowed {
			break
		}
	}
	return *reason
}

// exceededLimit returns the limit of the user's that keeps the candidate from having a slot, or nil if no limit is to blame.
func (p Planner) exceededLimit(option candidate) *document.Reason {
	if reason := p.Account.CheckShape(p.terms(option, p.Now, p.Now)); reason != nil {
		return reason
	}

	unlimited := p
	unlimited.Account = nil
	found, ok := unlimited.earliestSlot(option)
	if !ok {
		return nil
	}
	return cmp.Or(p.Account.CheckMoney(found.Terms), p.Account.CheckTime(found.Terms))
}

// whyNoCapacity returns the reason for a request that other jobs leave no room for. It describes the given candidate.
func whyNoCapacity(request document.Request, option candidate) document.Reason {
	when := "at the requested start"
	if len(request.Datetime) <= 1 && option.when.Start.IsZero() {
		when = "as far ahead as this planner books"
	}

	size := option.shape.Size.String()
	if disk := option.storage.totalDisk(); disk > 0 {
		size += fmt.Sprintf(" with %.6g GiB of disk", disk)
	}
	return document.NoCapacity.ReasonAt(computeSpecPath+"mincores", "other jobs leave no room for %s for %s %s", size, option.duration, when)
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
