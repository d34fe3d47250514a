package jobstore

import (
	"context"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/platform/store"
)

// A live notebook's host name must not give its job away, so an item leads from the one to the other.

func hostKey(host string) store.Key { return store.Key{Partition: "notebook/" + host, Sort: only} }

func sessionChanges(old, next job.Job) ([]store.Change, error) {
	if old.Session == next.Session {
		return nil, nil
	}
	value, err := store.Encode(next.Ident)
	return []store.Change{store.Put(store.Item{Key: hostKey(next.SessionHost()), Value: value, Expires: next.Booked.To.Time()})}, err
}

// JobAt returns the job whose notebook has a host, or one of version 0.
func (r Records) JobAt(ctx context.Context, host string) (Job, error) {
	items, err := r.Store.Get(ctx, hostKey(host))
	if err != nil || items[0].Version == 0 {
		return Job{}, err
	}
	var ident string
	if err := store.Decode(items[0], &ident); err != nil {
		return Job{}, err
	}
	return r.Job(ctx, ident)
}
