package jobstore

import (
	"context"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/platform/store"
)

// pageRetentionDays is how long a calendar page is kept after its day has ended.
const pageRetentionDays = 7

// Calendars holds the calendar pages that one operation has read. It reads each of them at most once.
type Calendars struct {
	database store.Store
	pages    map[pageID]storedPage
}

type pageID struct {
	pool string
	day  calendar.Day
}

type storedPage struct {
	calendar.Page
	version int64
}

// Fetch reads, in one round trip, the days that it has not read yet. The map's keys are the names of pools.
func (c *Calendars) Fetch(ctx context.Context, daysByPool map[string][]calendar.Day) error {
	var ids []pageID
	var keys []store.Key
	for pool, days := range daysByPool {
		for _, day := range days {
			id := pageID{pool: pool, day: day}
			if !c.Has(pool, day) && !slices.Contains(ids, id) {
				ids = append(ids, id)
				keys = append(keys, calendarKey(id))
			}
		}
	}
	if len(keys) == 0 {
		return nil
	}

	items, err := c.database.Get(ctx, keys...)
	if err != nil {
		return fmt.Errorf("read calendar pages: %w", err)
	}
	for i, item := range items {
		page := storedPage{version: item.Version}
		if item.Version > 0 {
			page.Page, err = calendar.Unpack(item.Value)
			if err != nil {
				return fmt.Errorf("unpack %s: %w", item.Partition, err)
			}
		}
		c.pages[ids[i]] = page
	}
	return nil
}

// Has reports whether a pool's day has been fetched.
func (c *Calendars) Has(pool string, day calendar.Day) bool {
	_, fetched := c.pages[pageID{pool: pool, day: day}]
	return fetched
}

// Page returns a pool's day. A day that has not been fetched looks empty.
func (c *Calendars) Page(pool string, day calendar.Day) calendar.Page {
	return c.pages[pageID{pool: pool, day: day}].Page
}

// Of returns the calendar of a pool that has the given capacity. Its days that have not been fetched look empty.
func (c *Calendars) Of(pool string, capacity calendar.Load) calendar.Calendar {
	return calendar.Calendar{
		Capacity: capacity,
		Pages:    func(day calendar.Day) calendar.Page { return c.Page(pool, day) },
	}
}

// Fits reports whether a booking has room beside what is booked already.
func (c *Calendars) Fits(ctx context.Context, booking calendar.Booking, capacity calendar.Load) (bool, error) {
	days := map[string][]calendar.Day{booking.Pool: slices.Collect(booking.Days())}
	if err := c.Fetch(ctx, days); err != nil {
		return false, err
	}
	booked := c.Of(booking.Pool, capacity)
	_, clashes := booked.FirstConflict(booking.Load, booking.Span)
	return !clashes, nil
}

// replaceBooking returns the changes that replace the old booking with the next booking in the calendar.
func (c *Calendars) replaceBooking(ctx context.Context, old, next calendar.Booking, today calendar.Day) ([]store.Change, error) {
	if old == next {
		return nil, nil
	}
	additions := difference(old, next)
	daysByPool := daysOf(additions, today)
	if err := c.Fetch(ctx, daysByPool); err != nil {
		return nil, err
	}

	var changes []store.Change
	for pool, days := range daysByPool {
		for _, day := range days {
			changes = append(changes, c.addToPage(pageID{pool: pool, day: day}, additions))
		}
	}
	return changes, nil
}

// difference returns what must be added to the calendar to turn old into next. Released capacity has a negative load.
func difference(old, next calendar.Booking) []calendar.Booking {
	released := old
	released.Load = old.Negated()

	onlyEndsSooner := old.Pool == next.Pool && old.Load == next.Load && old.From == next.From && next.To < old.To
	if onlyEndsSooner {
		// The days before the new end stay as they are, so their pages need no write.
		released.From = max(old.From, next.To)
		return []calendar.Booking{released}
	}
	return []calendar.Booking{released, next}
}

// daysOf returns the days that bookings touch, for each pool.
// It leaves out the days before yesterday, whose pages no longer matter and may have expired.
func daysOf(bookings []calendar.Booking, today calendar.Day) map[string][]calendar.Day {
	daysByPool := map[string][]calendar.Day{}
	for _, booking := range bookings {
		for day := range booking.Days() {
			if day >= today-1 && !slices.Contains(daysByPool[booking.Pool], day) {
				daysByPool[booking.Pool] = append(daysByPool[booking.Pool], day)
			}
		}
	}
	return daysByPool
}

// addToPage returns the change that adds bookings to a page that has been fetched.
// A page that becomes empty is kept, not deleted, because its version must never start again from 1.
// Otherwise a writer that had read the old page could find its version again, and overwrite newer bookings.
func (c *Calendars) addToPage(id pageID, bookings []calendar.Booking) store.Change {
	page := c.pages[id]
	for _, booking := range bookings {
		if booking.Pool == id.pool {
			page.Page = page.Add(id.day, booking.Span, booking.Load)
		}
	}
	return store.Put(store.Item{
		Key:     calendarKey(id),
		Version: page.version,
		Value:   page.Pack(),
		Expires: (id.day + 1 + pageRetentionDays).Start().Time(),
	})
}
