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
	// Retention is how long a job may be kept after the end of its booking. A job whose storage has a longer lifetime may be kept
	// for that lifetime instead.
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

// Job returns the job that an ident names, to its owner or to an administrator. A job can be read as soon as its offer is made.
func (s *Service) Job(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	entry, err := s.jobs.Lookup(ctx, user, ident, jobstore.OwnerOrAdmin)
	if err != nil {
		return job.Job{}, err
	}
	return entry.SeenBy(user), nil
}

// CheckOwner returns an error unless user owns the job. It also refuses an administrator who is not the owner.
//
// Call it before Cancel, if Delete or DestroyAt is to follow. An administrator may cancel another user's job, but may not delete it.
// Without this check, an administrator's attempt to delete that job would be refused only after it had cancelled the job.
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
// The server on one machine calls it for each job on the database's feed, which reports every write of a job.
// Where nothing calls it, a waiting call still notices a change, because it reads the job every second.
func (s *Service) Changed(ident string) {
	s.jobs.Notify(ident)
}

// StopWaiting ends every wait, now and later, so that a server can shut down.
func (s *Service) StopWaiting() {
	s.jobs.StopWatching()
}
