package service

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/identity"
)

// Changed tells the calls that wait on a job that its record has changed. Where no
// feed reaches this process, they find out by reading it every second.
func (s *Service) Changed(ident string) { s.bell.Notify(ident) }

// StopWaiting ends every wait, now and later, so that a server can shut down.
func (s *Service) StopWaiting() { s.bell.Close() }

// Wait returns the job as soon as done says so, or as it is when patience or ctx runs out.
func (s *Service) Wait(ctx context.Context, who identity.Identity, ident string, patience time.Duration, done func(job.Job) bool) (j job.Job, err error) {
	s.watch(ctx, ident, patience, func(ctx context.Context) bool {
		j, err = s.Job(ctx, who, ident)
		return err != nil || done(j)
	})
	return j, err
}

// watch calls look at once, and then after each change, until it returns true or the time is up.
func (s *Service) watch(ctx context.Context, ident string, patience time.Duration, look func(context.Context) bool) {
	s.bell.Watch(ctx, ident, patience, func() bool { return look(ctx) })
}
