package control

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Cancel tells a job to stop, or rejects an offer that was not accepted. The job may still be stopping when Cancel returns.
func (s *Service) Cancel(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	return s.jobs.Edit(ctx, user, ident, jobstore.Edit{
		Access: jobstore.OwnerOrAdmin,
		Action: "cancel",
		Offer: func(offered *offer.Offer) error {
			now := s.jobs.Now()
			if offered.Status(now) == document.OfferExpired {
				// The job of an expired offer is shown as cancelled already.
				return nil
			}
			return offered.Reject(now)
		},
		Job: func(accepted *job.Job) error {
			return accepted.Cancel(user.User(), s.jobs.Now())
		},
	})
}

// Shorten lowers a job's time limit. A limit that is zero, or above the present limit, changes nothing.
func (s *Service) Shorten(ctx context.Context, user identity.Identity, ident string, limit time.Duration) (job.Job, error) {
	return s.jobs.Edit(ctx, user, ident, jobstore.Edit{
		Access: jobstore.OwnerOnly,
		Action: "shorten",
		Offer: func(offered *offer.Offer) error {
			offered.Shorten(limit)
			return offered.CheckOpen(s.jobs.Now())
		},
		Job: func(accepted *job.Job) error {
			if accepted.Status.Ended() {
				return fault.New(fault.WrongStatus, "the job has ended, so its duration cannot change")
			}
			accepted.Shorten(limit, s.jobs.Now())
			return nil
		},
	})
}

// DestroyAt sets when a job is stopped and forgotten, which UWS calls the job's destruction.
// If at is zero, or later than Config.Retention allows, the latest allowed time is used instead.
func (s *Service) DestroyAt(ctx context.Context, user identity.Identity, ident string, at time.Time) (job.Job, error) {
	action := "set-destruction"
	if !at.After(s.jobs.Now()) {
		action = "delete"
	}
	return s.jobs.Edit(ctx, user, ident, jobstore.Edit{
		Access: jobstore.OwnerOnly,
		Action: action,
		Offer: func(offered *offer.Offer) error {
			offered.DestroyAt(at, s.retention)
			return nil
		},
		Job: func(accepted *job.Job) error {
			accepted.DestroyAt(at, s.retention)
			return nil
		},
	})
}

// Delete stops a job and forgets it, with its logs.
func (s *Service) Delete(ctx context.Context, user identity.Identity, ident string) error {
	// Any past time would do. A minute ago is also past for another process whose clock is a little behind ours.
	_, err := s.DestroyAt(ctx, user, ident, s.jobs.Now().Add(-time.Minute))
	return err
}
