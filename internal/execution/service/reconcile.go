package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Reconcile brings one job, its task and its wake-up into line with each other and the time.
//
// The obvious design has a handler for each event: "the timer fired, so launch", "the task
// stopped, so end the job". Each handler is then wrong when its event comes late, twice,
// out of order or not at all, and on AWS events do all four.
//
// So an event here says only which job to look at. Reconcile reads the record, asks the
// runner, lets job.Advance decide, stores the result under the record's version, and only
// then acts. If it crashes in between, the record still shows what was intended, and the
// next look does it; each effect is safe to repeat. If two run at once, one conflicts and
// starts over. If every event is lost, Sweep looks anyway.
func (s *Service) Reconcile(ctx context.Context, ident string) error {
	return store.RetryOnConflict(ctx, func() error {
		j, err := s.records.Job(ctx, ident)
		if err != nil || j.Version == 0 {
			return err
		}
		// The task is observed after the job is read. A report that arrives in
		// between changes the version, so a task cannot pass for lost.
		var seen job.Observation
		if j.Task.Live {
			if seen, err = s.config.Runner.Observe(ctx, taskOf(j.Job)); err != nil {
				return fmt.Errorf("observe task: %w", err)
			}
		}
		return s.advance(ctx, j, seen)
	})
}

func (s *Service) advance(ctx context.Context, j jobstore.Job, seen job.Observation) error {
	next, effects := job.Advance(j.Job, seen, s.Now())
	j, err := s.save(ctx, j, next)
	if err != nil {
		return err
	}

	// The wake-up comes first, so that it retries an effect that fails.
	if effects.Wake.IsZero() {
		err = s.config.Wake.Clear(ctx, j.Ident)
	} else {
		err = s.config.Wake.Set(ctx, j.Ident, effects.Wake)
	}
	if err == nil {
		// Another look may have set a newer wake-up that ours has just replaced. If so, start over.
		err = s.records.CheckJob(ctx, j)
	}
	return errors.Join(err, s.perform(ctx, j, effects))
}

func (s *Service) perform(ctx context.Context, j jobstore.Job, effects job.Effects) error {
	id := taskOf(j.Job)
	if effects.Launch {
		err := s.launch(ctx, j.Job)
		if refused, ok := errors.AsType[*runner.RefusedError](err); ok {
			s.config.Log.WarnContext(ctx, "task was not launched", "job", j.Ident, "attempt", id.Attempt, "error", refused)
			return s.advance(ctx, j, refused.Observation())
		} else if err != nil {
			return fmt.Errorf("launch task: %w", err)
		}
	}
	if effects.Remove {
		if err := s.config.Runner.Remove(ctx, id); err != nil {
			return fmt.Errorf("remove task: %w", err)
		}
		if j.Task.Live {
			// If it went at once, its capacity need not wait for the wake-up.
			if seen, err := s.config.Runner.Observe(ctx, id); err == nil && seen.Over() {
				return s.advance(ctx, j, seen)
			}
		}
	}
	if len(effects.Delete) > 0 {
		return s.deleteStorage(ctx, j.Job, effects.Delete)
	}
	if effects.Purge {
		if err := s.config.Blobs.RemoveAll(ctx, blobsOf(j.Ident)); err != nil {
			return fmt.Errorf("remove logs: %w", err)
		}
		return s.records.DeleteJob(ctx, j)
	}
	return nil
}

func taskOf(j job.Job) runner.ID { return runner.ID{Job: j.Ident, Attempt: j.Task.Attempt} }

func (s *Service) launch(ctx context.Context, j job.Job) (err error) {
	offered := j.Fill(j.Request.Sections)
	task := runner.Task{ID: taskOf(j), Token: j.Token, Terms: j.Terms, Container: offered.Executable.Spec.Container, Mounts: j.Mounts(), Serves: j.Interactive(), Until: j.Booked.To.Time()}
	if j.Request.Notebook().Source != "" { // whose image need have no command, and whose token is for its agent alone
		task.Container = notebook.Container(task.Container, "")
	}
	for _, extra := range offered.Resources.Compute[0].Spec.Extras {
		task.FPGAImage = extra.Spec.Image
	}
	if task.Container.Login, err = s.loginOf(ctx, j); errors.Is(err, seal.ErrUnreadable) {
		return &runner.RefusedError{Cause: err, Final: document.BadImage.Because("%v", err)}
	} else if err != nil {
		return err
	}
	return s.config.Runner.Launch(ctx, task)
}

// Sweep makes up for lost events. It hands each job that is due to reconcile, and
// removes the tasks that belong to no live attempt.
func (s *Service) Sweep(ctx context.Context, reconcile func(ident string)) error {
	for idents, err := range s.records.Due(ctx, s.Now()) {
		if err != nil {
			return fmt.Errorf("list due jobs: %w", err)
		}
		for _, ident := range idents {
			reconcile(ident)
		}
	}

	// A launch is recorded before it is made, so each task listed here shows in the job read after it.
	tasks, err := s.config.Runner.List(ctx)
	for _, id := range tasks {
		j, failure := s.records.Job(ctx, id.Job)
		if failure == nil && (!j.Task.Live || j.Task.Attempt != id.Attempt) {
			failure = s.config.Runner.Remove(ctx, id)
		}
		err = errors.Join(err, failure)
	}
	return err
}

// Restore prepares the records of a backup that was made at a time, before any planner uses them. It returns how many jobs it has had to give up.
func (s *Service) Restore(ctx context.Context, made time.Time) (lost int, _ error) {
	for j, err := range s.records.Jobs(ctx, jobstore.Everyone, "", time.Time{}) {
		if err != nil {
			return lost, err
		}
		next := j.Job
		if next.Restore(made, s.Now()); next.Outcome != j.Outcome {
			lost++
		}
		if _, err := s.save(ctx, j, next); err != nil {
			return lost, err
		}
	}
	return lost, nil
}
