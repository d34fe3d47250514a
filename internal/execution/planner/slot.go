package planner

import (
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// slot is a way to run, with terms that fit the calendar.
type slot struct {
	way
	offer.Terms
}

func (p Planner) thisSecond() time.Time { return p.Now.Truncate(time.Second) }

func (p Planner) horizon() time.Time { return p.thisSecond().Add(p.Catalogue.Horizon) }

// firstStart returns the first instant of a way's range that leaves the pool its
// lead time, and the user at least a second to accept.
func (p Planner) firstStart(w way) time.Time {
	return later(w.when.Start.Start, p.thisSecond().Add(2*time.Second+w.timing().Lead.Std()))
}

// lastStart returns the last instant of a way's range that is inside the horizon.
func (p Planner) lastStart(w way) time.Time {
	if w.when.Start.IsZero() {
		return p.horizon()
	}
	return earlier(w.when.Start.End, p.horizon())
}

// earliest finds the first start at which the way has room, in its pool and in the user's quota.
func (p Planner) earliest(w way) (_ slot, ok bool) {
	if p.Account != nil && p.Account.CheckShape(p.terms(w, p.Now, p.Now)) != nil {
		return slot{}, false
	}
	for start := p.firstStart(w); !start.After(p.lastStart(w)); {
		clash, found := p.clash(w, start, start)
		if !found {
			s := slot{w, p.widen(w, start)}
			return s, p.Account == nil || p.Account.CheckMoney(s.Terms) == nil
		}
		start = clash.To.Time().Add(w.timing().Lead.Std())
	}
	return slot{}, false
}

// widen turns a start that is near into a range, as far as the request and the calendar allow.
//
// An offer must stay true until it expires. So one that could be accepted at any time
// in the next minutes says "from now, until the last of those minutes plus the lead
// time", and its job starts as soon as it is ready. A job that waits for a trigger keeps
// all of its range that is free, since the call may come at any time in it.
func (p Planner) widen(w way, start time.Time) offer.Terms {
	from, until := start, start
	if soonest := later(w.when.Start.Start, p.thisSecond()); start.Equal(p.firstStart(w)) {
		if _, found := p.clash(w, soonest, start); !found {
			from = soonest
		}
	}
	if wanted := p.widest(w, start); wanted.After(start) {
		until = wanted
		if clash, found := p.clash(w, from, wanted); found {
			until = clash.From.Time().Add(-(w.timing().Allowance + w.duration + w.timing().Teardown).Std())
		}
	}
	return p.terms(w, from, until)
}

// widest returns how far the range of an offer from start should reach, if the calendar allows.
func (p Planner) widest(w way, start time.Time) time.Time {
	reach := p.thisSecond().Add(p.Catalogue.OfferLifetime + w.timing().Lead.Std())
	if w.held {
		reach = start.Add(w.spare())
	}
	return earlier(reach, p.lastStart(w))
}

// spare returns how wide a start range can be before the booking is too long.
func (w way) spare() time.Duration {
	return calendar.MaxSpan - w.duration.Std() - w.timing().Around() - time.Hour
}

// timing is the pool's, and the data's. A job that waits for a trigger is launched only after the call, so it may be later by the lead time.
func (w way) timing() catalogue.Timing {
	timing := w.stretch(w.pool)
	if w.held {
		timing.Allowance += timing.Lead
	}
	return timing
}

func (p Planner) clash(w way, from, until time.Time) (calendar.Span, bool) {
	terms := p.terms(w, from, until)
	booking := terms.Booking(p.Now)
	view := calendar.Calendar{Capacity: w.pool.Limit(), Pages: func(day calendar.Day) calendar.Page { return p.Pages(w.pool.Name, day) }}
	clash, found := view.Clash(booking.Load, booking.Span)
	if p.Account != nil {
		if own, clashes := p.Account.Clash(terms); clashes && (!found || own.From < clash.From) {
			return own, true
		}
	}
	return clash, found
}

// terms are those of running in a way, with a start between from and until.
func (p Planner) terms(w way, from, until time.Time) offer.Terms {
	timing := w.timing()
	terms := offer.Terms{
		Platform:    document.Platform{Name: p.Catalogue.Name, Pool: w.pool.Name, Shape: w.shape.Name},
		Arch:        w.arch,
		Min:         w.shape.Size,
		Max:         w.shape.Size,
		Device:      w.shape.Device,
		Start:       iso8601.Interval{Start: from, End: until},
		MinDuration: w.when.Least(),
		MaxDuration: w.duration,
		Timing:      timing,
		Expires:     earlier(p.thisSecond().Add(p.Catalogue.OfferLifetime), until.Add(-timing.Lead.Std())),
		Currency:    p.Catalogue.Currency,
		MinPrice:    w.shape.Price,
		MaxPrice:    w.shape.Price,
	}
	terms.Storage = w.placed(w.pool)
	diskPrice := terms.Disk() * w.pool.Disk.Price
	terms.MinPrice, terms.MaxPrice = terms.MinPrice+diskPrice, terms.MaxPrice+diskPrice
	terms.DestroyAt(time.Time{}, p.Catalogue.Retention)
	return terms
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
