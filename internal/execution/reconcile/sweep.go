package reconcile

import (
	"context"
	"errors"
	"fmt"
)

// Sweep makes up for lost events. It calls enqueue with each job that is due to be reconciled.
// Then it removes the tasks that belong to no live attempt, so that nothing runs or bills without a job.
// An attempt is one launch of a job. It is live while the job's record has Task.Live set, and names that attempt.
func (s *Service) Sweep(ctx context.Context, enqueue func(ident string)) error {
	for idents, err := range s.jobs.Due(ctx, s.jobs.Now()) {
		if err != nil {
			return fmt.Errorf("list due jobs: %w", err)
		}
		for _, ident := range idents {
			enqueue(ident)
		}
	}

	// One runner's failure must not keep the other runners from being swept.
	var errs []error
	for _, name := range s.config.Runners.Names() {
		errs = append(errs, s.removeOrphans(ctx, name))
	}
	return errors.Join(errs...)
}

// removeOrphans removes the tasks of one runner that belong to no live attempt.
//
// List the tasks first, then read the jobs. An attempt is stored in its job before its task is launched, so a job that is read
// after the listing already knows of each listed task. In the other order, a task that was launched between the two steps
// would look like an orphan, and would be removed.
func (s *Service) removeOrphans(ctx context.Context, runnerName string) error {
	taskRunner, err := s.config.Runners.Get(runnerName)
	if err != nil {
		return err
	}

	// If List fails halfway, the tasks that it did return are still checked.
	ids, err := taskRunner.List(ctx)
	errs := []error{err}
	for _, id := range ids {
		stored, err := s.jobs.Job(ctx, id.Job)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		// A job that does not exist is read as a zero Job. That has no live task, so the task is removed.
		if !stored.Task.Live || stored.Task.Attempt != id.Attempt {
			errs = append(errs, taskRunner.Remove(ctx, id))
		}
	}
	return errors.Join(errs...)
}
