package jobstore

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/platform/store"
)

// InsertSet stores new offers. It may return before they are on disk. A crash can then lose them, which does no harm to any job,
// because offers hold no capacity.
func (r Records) InsertSet(ctx context.Context, set offer.Set) error {
	item, err := encodeSet(Set{Set: set})
	if err != nil {
		return err
	}
	if err := r.Store.Insert(ctx, item); err != nil {
		return fmt.Errorf("store offers: %w", err)
	}
	return nil
}

// SaveSet replaces a set of offers.
func (r Records) SaveSet(ctx context.Context, set Set) error {
	item, err := encodeSet(set)
	if err != nil {
		return err
	}
	return r.Store.Write(ctx, store.Put(item))
}

// DeleteJob removes a job that has settled (see job.Job.Settled), and takes the job off every list.
func (r Records) DeleteJob(ctx context.Context, stored Job) error {
	return r.Store.Write(ctx,
		store.Delete(jobKey(stored.Ident), stored.Version),
		store.Delete(listKey(stored.Owner, &stored.Job), store.AnyVersion),
		store.Delete(listKey(Everyone, &stored.Job), store.AnyVersion),
		store.Delete(dueKey(&stored.Job), store.AnyVersion),
	)
}

// Create stores the job of an offer that was just accepted. In the same transaction it stores the offer's set, and
// the job's booking, charge and reservation. It writes to the database or the batch that the snapshot reads.
// The booking is capacity in the calendar, the charge counts against quotas, and the reservation is space in the owner's VOSpace.
func (s *Store) Create(ctx context.Context, snapshot Snapshot, set Set, created job.Job, now time.Time) error {
	reservation, err := s.reservationChanges(ctx, snapshot.Store, &job.Job{}, &created)
	if err != nil {
		return snapshot.ConflictOr(ctx, set, err)
	}
	setItem, err := encodeSet(set)
	if err != nil {
		return err
	}
	changes, err := snapshot.jobChanges(ctx, &Job{}, &created, now)
	if err != nil {
		return err
	}

	changes = append(changes, reservation...)
	changes = append(changes,
		store.Put(setItem),
		store.Put(store.Item{Key: listKey(created.Owner, &created)}),
		store.Put(store.Item{Key: listKey(Everyone, &created)}),
	)
	return snapshot.Store.Write(ctx, changes...)
}

// ConflictOr returns store.ErrConflict if the set has changed since it was read, and otherwise the refusal.
//
// It is for an accept that finds no room in the calendar or in a quota. That room may have gone to a concurrent accept of the same offer,
// or of another offer of the set, and then "no room" is the wrong answer. The conflict makes the caller read again,
// and the caller then finds that the set has an accepted offer.
func (r Records) ConflictOr(ctx context.Context, set Set, refusal error) error {
	if err := r.CheckSet(ctx, set); err != nil {
		return err
	}
	return refusal
}

// Save stores next in place of old, together with any change to the job's booking, charge and reservation.
// If next equals old, Save writes nothing, and returns old.
func (s *Store) Save(ctx context.Context, old Job, next job.Job) (Job, error) {
	if reflect.DeepEqual(old.Job, next) {
		return old, nil
	}
	reservation, err := s.reservationChanges(ctx, s.Store, &old.Job, &next)
	if err != nil {
		return Job{}, err
	}
	changes, err := s.Snapshot().jobChanges(ctx, &old, &next, s.Now())
	if err != nil {
		return Job{}, err
	}
	if err := s.Store.Write(ctx, append(changes, reservation...)...); err != nil {
		return Job{}, err
	}

	s.logChange(ctx, &old.Job, &next)
	return Job{Job: next, Version: old.Version + 1}, nil
}

// Update applies a change to a job and stores the result. After a conflict it reads the job again and repeats the change.
// It returns the job as it was stored. If the job does not exist, it does nothing.
func (s *Store) Update(ctx context.Context, ident string, change func(*job.Job)) (Job, error) {
	var saved Job
	err := store.RetryOnConflict(ctx, func() error {
		old, err := s.Job(ctx, ident)
		if err != nil {
			return err
		}
		if !old.Exists() {
			return nil
		}
		next := old.Job
		change(&next)
		saved, err = s.Save(ctx, old, next)
		return err
	})
	return saved, err
}

func (s *Store) reservationChanges(ctx context.Context, database store.Store, old, next *job.Job) ([]store.Change, error) {
	if old.ReservedVOSpaceBytes == next.ReservedVOSpaceBytes {
		return nil, nil
	}
	return s.config.Reservations.Rebook(ctx, database, *old, *next)
}
