// Package control lets users follow and steer their jobs: read, list, wait, cancel, shorten, delete and trigger.
//
// It only changes records. The database's feed then tells package reconcile, which alone launches and stops tasks.
package control

import (
	"context"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/model/identity"
)

// Config is what a Service is built from.
type Config struct {
	Jobs *jobstore.Store
	// Retention is the longest that a job is kept after it has ended.
	Retention time.Duration
}

// Service reads and changes jobs for users. An offer that is not accepted yet counts as a job here.
type Service struct {
	jobs      *jobstore.Store
	retention time.Duration
}

// New returns a Service, or an error if a dependency is missing.
func New(config Config) (*Service, error) {
	if config.Jobs == nil {
		return nil, errors.New("the control of jobs needs a job store")
	}
	return &Service{jobs: config.Jobs, retention: config.Retention}, nil
}

// Job returns the job that an ident names. A job can be read as soon as its offer is made.
func (s *Service) Job(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	entry, err := s.jobs.Lookup(ctx, user, ident, jobstore.OwnerOrAdmin)
	if err != nil {
		return job.Job{}, err
	}
	return entry.SeenBy(user), nil
}

// CheckOwner refuses anyone but a job's owner, even an administrator. A call that makes several changes checks this first,
// because an administrator may only cancel. Otherwise the call could cancel the job, and then be refused its next change.
func (s *Service) CheckOwner(ctx context.Context, user identity.Identity, ident string) error {
	_, err := s.jobs.Lookup(ctx, user, ident, jobstore.OwnerOnly)
	return err
}

// Wait returns a job as soon as done reports true for it. When the time is up or ctx ends, it returns the job as it is.
func (s *Service) Wait(
	ctx context.Context, user identity.Identity, ident string, timeout time.Duration, done func(job.Job) bool,
) (job.Job, error) {
	var current job.Job
	var err error
	s.jobs.Watch(ctx, ident, timeout, func() bool {
		current, err = s.Job(ctx, user, ident)
		return err != nil || done(current)
	})
	return current, err
}

// Changed tells the calls that wait on a job that its record has changed.
// A home calls it for each job on the database's feed, which reports every write of a job.
func (s *Service) Changed(ident string) {
	s.jobs.Notify(ident)
}

// StopWaiting ends every wait, now and later, so that a server can shut down.
func (s *Service) StopWaiting() {
	s.jobs.StopWatching()
}
