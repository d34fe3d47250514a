package jobstore

import (
	"context"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// Edit is a change that a user makes. Store.Edit calls its Offer if the offer is not accepted yet, and otherwise its Job.
type Edit struct {
	Access Access
	// Action names the change in the audit log. Only a change to a stored job is logged there.
	Action string
	// Offer changes an offer that is not accepted. An error refuses the change.
	Offer func(*offer.Offer) error
	// Job changes a stored job. An error refuses the change.
	Job func(*job.Job) error
}

// Edit applies a user's change to an offer or a job, and returns the job that results.
func (s *Store) Edit(ctx context.Context, user identity.Identity, ident string, edit Edit) (job.Job, error) {
	var result job.Job
	err := store.RetryOnConflict(ctx, func() error {
		entry, err := s.Lookup(ctx, user, ident, edit.Access)
		if err != nil {
			return err
		}
		if entry.Accepted() {
			result, err = s.editJob(ctx, user, entry.Job, edit)
		} else {
			result, err = s.editOffer(ctx, entry.Set, ident, edit)
		}
		return err
	})
	return result, err
}

func (s *Store) editJob(ctx context.Context, user identity.Identity, old Job, edit Edit) (job.Job, error) {
	next := old.Job
	if err := edit.Job(&next); err != nil {
		return next, err
	}
	saved, err := s.Save(ctx, old, next)
	if err != nil {
		return next, err
	}
	if saved.Version != old.Version {
		s.Audit(ctx, edit.Action, user.User(), &next)
	}
	return next, nil
}

func (s *Store) editOffer(ctx context.Context, set Set, ident string, edit Edit) (job.Job, error) {
	offered := set.Find(ident)
	if err := edit.Offer(offered); err != nil {
		return job.Job{}, err
	}
	result := job.FromOffer(set.Set, *offered, s.Now())
	err := s.SaveSet(ctx, set)

	// The database's feed tells only of jobs, so the calls that wait on an offer are woken here.
	s.Notify(ident)
	return result, err
}
