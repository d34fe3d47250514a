package jobstore

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/platform/store"
)

// Snapshot is what one operation has read of the calendars and the accounts. A job that is written through a snapshot
// also changes pages and accounts. The write fails with store.ErrConflict if another writer has changed any of them since the read.
type Snapshot struct {
	Records
	Calendars *Calendars
	Accounts  *Accounts
}

// Snapshot returns a snapshot that has read nothing yet.
func (r Records) Snapshot() Snapshot {
	return Snapshot{
		Records:   r,
		Calendars: &Calendars{database: r.Store, pages: map[pageID]storedPage{}},
		Accounts:  &Accounts{database: r.Store},
	}
}

// jobChanges returns the changes that replace the job old by next, with everything that must stay in step with a job:
// its booking, its charge, the item that maps a live notebook's host name to the job, and its place in the list of due jobs.
// For a new job, old is zero.
func (s Snapshot) jobChanges(ctx context.Context, old *Job, next *job.Job, now time.Time) ([]store.Change, error) {
	today := calendar.Floor(now).Day()
	calendarChanges, err := s.Calendars.replaceBooking(ctx, old.Booked, next.Booked, today)
	if err != nil {
		return nil, err
	}
	accountChanges, err := s.Accounts.replaceCharge(ctx, next.Owner, old.Charge, next.Charge)
	if err != nil {
		return nil, err
	}
	changes := slices.Concat(calendarChanges, accountChanges)

	// A live notebook's host name must not reveal the job's ident, so a separate item maps the host name to the ident.
	if old.Session != next.Session {
		host := store.Item{Key: notebookKey(next.SessionHost()), Expires: next.Booked.To.Time()}
		changes = append(changes, store.PutRecord(host, next.Ident))
	}

	value, err := store.Encode(next)
	if err != nil {
		return nil, fmt.Errorf("encode job %s: %w", next.Ident, err)
	}
	changes = append(changes, store.Put(store.Item{Key: jobKey(next.Ident), Version: old.Version, Value: value, Announce: true}))
	return append(changes, dueChanges(old, next)...), nil
}

// dueChanges returns the changes that move a job to its new place in the list of due jobs.
func dueChanges(old *Job, next *job.Job) []store.Change {
	nextKey := dueKey(next)
	add := store.Put(store.Item{Key: nextKey})
	if !old.Exists() {
		return []store.Change{add}
	}
	oldKey := dueKey(&old.Job)
	if oldKey == nextKey {
		return nil
	}
	return []store.Change{store.Delete(oldKey, store.AnyVersion), add}
}
