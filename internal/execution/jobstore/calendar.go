package jobstore

import (
	"context"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/platform/store"
)

// pagesKept is for how many days after its own a calendar page is kept.
const pagesKept = 7

// Calendars are the calendar pages that one operation has read, each at most once.
type Calendars struct {
	store store.Store
	pages map[pageID]page
}

type pageID struct {
	pool string
	day  calendar.Day
}

func (id pageID) key() store.Key {
	return store.Key{Partition: "calendar/" + id.pool + "/" + id.day.String(), Sort: only}
}

type page struct {
	calendar.Page
	version int64
}

// Calendars returns a snapshot that has read nothing yet.
func (r Records) Calendars() *Calendars { return &Calendars{store: r.Store, pages: map[pageID]page{}} }

// Fetch reads, in one round trip, those of each pool's days that it has not read.
func (c *Calendars) Fetch(ctx context.Context, days map[string][]calendar.Day) error {
	var ids []pageID
	var keys []store.Key
	for pool, days := range days {
		for _, day := range days {
			if id := (pageID{pool, day}); !c.Has(pool, day) && !slices.Contains(ids, id) {
				ids, keys = append(ids, id), append(keys, id.key())
			}
		}
	}
	if len(keys) == 0 {
		return nil
	}
	items, err := c.store.Get(ctx, keys...)
	if err != nil {
		return err
	}
	for i, item := range items {
		p := page{version: item.Version}
		if item.Version > 0 {
			if p.Page, err = calendar.Unpack(item.Value); err != nil {
				return fmt.Errorf("%s: %w", item.Partition, err)
			}
		}
		c.pages[ids[i]] = p
	}
	return nil
}

// Has reports whether a day has been fetched.
func (c *Calendars) Has(pool string, day calendar.Day) bool {
	_, ok := c.pages[pageID{pool, day}]
	return ok
}

// Page returns a day that has been fetched.
func (c *Calendars) Page(pool string, day calendar.Day) calendar.Page {
	return c.pages[pageID{pool, day}].Page
}

// Fits reports whether a booking has room beside what is booked. A write through
// the same snapshot fails if that has changed since.
func (c *Calendars) Fits(ctx context.Context, b calendar.Booking, capacity calendar.Load) (bool, error) {
	if err := c.Fetch(ctx, map[string][]calendar.Day{b.Pool: slices.Collect(b.Days())}); err != nil {
		return false, err
	}
	view := calendar.Calendar{Capacity: capacity, Pages: func(day calendar.Day) calendar.Page { return c.Page(b.Pool, day) }}
	_, clash := view.Clash(b.Load, b.Span)
	return !clash, nil
}

// rebook returns the changes that take the booking old off the calendar and put next on it.
func (c *Calendars) rebook(ctx context.Context, old, next calendar.Booking, today calendar.Day) ([]store.Change, error) {
	if old == next {
		return nil, nil
	}
	if old.Pool == next.Pool && old.Load == next.Load && old.From == next.From && next.To < old.To {
		// Only the end is given back, so the days before it stay as they are.
		old.From, next = max(old.From, next.To), calendar.Booking{}
	}
	old.Load = old.Negated()

	days := map[string][]calendar.Day{}
	for _, b := range []calendar.Booking{old, next} {
		for day := range b.Days() {
			// An older page no longer matters, and may have expired.
			if day >= today-1 && !slices.Contains(days[b.Pool], day) {
				days[b.Pool] = append(days[b.Pool], day)
			}
		}
	}
	if err := c.Fetch(ctx, days); err != nil {
		return nil, err
	}

	var changes []store.Change
	for pool, days := range days {
		for _, day := range days {
			id := pageID{pool, day}
			p := c.pages[id]
			for _, b := range []calendar.Booking{old, next} {
				if b.Pool == pool {
					p.Page = p.Add(day, b.Span, b.Load)
				}
			}
			// An emptied page is kept, not deleted: its version must never start again from 1.
			expires := (day + 1 + pagesKept).Start().Time()
			changes = append(changes, store.Put(store.Item{Key: id.key(), Version: p.version, Value: p.Pack(), Expires: expires}))
		}
	}
	return changes, nil
}
