package jobstore

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/platform/store"
)

// Every write here fails with store.ErrConflict if a record has changed since it was read.

// SaveSet replaces an offer set.
func (r Records) SaveSet(ctx context.Context, set Set) error {
	item, err := setItem(set)
	if err != nil {
		return err
	}
	return r.Store.Write(ctx, store.Put(item))
}

// Accept stores, all or nothing, a set whose offer was accepted, that offer's new job, its booking, its stake, and more.
func (r Records) Accept(ctx context.Context, set Set, j job.Job, calendars *Calendars, accounts *Accounts, now time.Time, more ...store.Change) error {
	item, err := setItem(set)
	if err != nil {
		return err
	}
	changes, err := jobChanges(ctx, Job{}, j, calendars, accounts, now)
	if err != nil {
		return err
	}
	changes = append(changes, more...)
	return r.Store.Write(ctx, append(changes, store.Put(item), store.Put(store.Item{Key: listKey(j.Owner, j)}), store.Put(store.Item{Key: listKey(Everyone, j)}))...)
}

// SaveJob replaces a job, and with it whatever differs in its booking and its stake, and more.
func (r Records) SaveJob(ctx context.Context, old Job, next job.Job, now time.Time, more ...store.Change) (Job, error) {
	changes, err := jobChanges(ctx, old, next, r.Calendars(), r.Accounts(), now)
	if err != nil {
		return Job{}, err
	}
	return Job{Job: next, Version: old.Version + 1}, r.Store.Write(ctx, append(changes, more...)...)
}

// DeleteJob removes a job that has settled.
func (r Records) DeleteJob(ctx context.Context, j Job) error {
	return r.Store.Write(ctx,
		store.Delete(jobKey(j.Ident), j.Version),
		store.Delete(listKey(j.Owner, j.Job), store.AnyVersion),
		store.Delete(listKey(Everyone, j.Job), store.AnyVersion),
		store.Delete(dueKey(j.Job), store.AnyVersion))
}

func jobChanges(ctx context.Context, old Job, next job.Job, calendars *Calendars, accounts *Accounts, now time.Time) ([]store.Change, error) {
	changes, err := calendars.rebook(ctx, old.Booked, next.Booked, calendar.Floor(now).Day())
	if err != nil {
		return nil, err
	}
	restaked, err := accounts.restake(ctx, next.Owner, old.Charge, next.Charge)
	if err != nil {
		return nil, err
	}
	opened, err := sessionChanges(old.Job, next)
	if err != nil {
		return nil, err
	}
	changes = slices.Concat(changes, restaked, opened)
	value, err := store.Encode(next)
	if err != nil {
		return nil, err
	}
	changes = append(changes, store.Put(store.Item{Key: jobKey(next.Ident), Version: old.Version, Value: value, Announce: true}))

	switch was, is := dueKey(old.Job), dueKey(next); {
	case old.Version == 0:
		changes = append(changes, store.Put(store.Item{Key: is}))
	case was != is:
		changes = append(changes, store.Delete(was, store.AnyVersion), store.Put(store.Item{Key: is}))
	}
	return changes, nil
}
