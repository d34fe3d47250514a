// Package reconcile moves jobs through their life. It is the only code that launches tasks, stops them, and schedules wake-ups.
package reconcile

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/jobstore/jobblobs"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/wake"
)

// Storage deletes what jobs have made in managed storage, which is storage that is created for a job and deleted after its lifetime.
type Storage interface {
	// Delete removes what a job made in one mount. createdFolders counts the folders at the end of the mount's path that were
	// created for the job: for the path a/b/c, 2 means b and c. Delete then removes those too, if they are empty.
	// If ctx ends first, Delete returns an error, and reports whether it was still making progress.
	Delete(
		ctx context.Context, owner string, mount agentmsg.Mount, made []agentmsg.CreatedEntry, createdFolders int,
	) (progressed bool, err error)
}

// Config is what a Service is built from.
type Config struct {
	Jobs    *jobstore.Store
	Runners runner.Set
	WakeUps wake.Scheduler
	Seal    *seal.Box
	Blobs   blob.Store
	Storage Storage
	Log     *slog.Logger
}

// Service reconciles jobs. Any number of Services may share one database.
type Service struct {
	config Config
	jobs   *jobstore.Store
	blobs  jobblobs.Store
}

// New returns a Service, or an error if a dependency is missing.
func New(config Config) (*Service, error) {
	switch {
	case config.Jobs == nil:
		return nil, errors.New("reconciling needs a job store")
	case config.Runners[runner.Default] == nil:
		return nil, errors.New("reconciling needs a default runner")
	case config.WakeUps == nil:
		return nil, errors.New("reconciling needs a scheduler of wake-ups")
	case config.Seal == nil:
		return nil, errors.New("reconciling needs a seal for secrets")
	case config.Blobs == nil:
		return nil, errors.New("reconciling needs a blob store")
	case config.Storage == nil:
		return nil, errors.New("reconciling needs a way to delete storage")
	case config.Log == nil:
		return nil, errors.New("reconciling needs a log")
	}
	return &Service{config: config, jobs: config.Jobs, blobs: jobblobs.Store{Blobs: config.Blobs}}, nil
}

// Reconcile brings one job, its task and its wake-up into line with each other and with the time.
//
// The obvious design has a handler for each event: "the timer fired, so launch", "the task stopped, so end the job".
// Each handler is then wrong when its event comes late, twice, out of order or not at all, and on AWS events do all four.
//
// So an event here says only which job to check. Reconcile reads the record, asks the runner, lets job.Advance decide,
// stores the result under the record's version, and only then acts. If it crashes in between, the record still shows what
// was intended, and the next call does it; each effect is safe to repeat. If two calls run at once, one conflicts and
// starts over. If every event is lost, Sweep finds the job anyway.
func (s *Service) Reconcile(ctx context.Context, ident string) error {
	return store.RetryOnConflict(ctx, func() error {
		stored, err := s.jobs.Job(ctx, ident)
		if err != nil {
			return err
		}
		if !stored.Exists() {
			return nil
		}

		// The task is observed after the job is read. An agent's report that arrives in between changes the job's version,
		// so a task that has just finished cannot be mistaken for a lost task.
		var seen job.Observation
		if stored.Task.Live {
			seen, err = s.observe(ctx, &stored.Job)
			if err != nil {
				return err
			}
		}
		return s.advance(ctx, stored, seen)
	})
}

// advance stores the job's next state, and then performs the effects that go with it.
func (s *Service) advance(ctx context.Context, old jobstore.Job, seen job.Observation) error {
	next, effects := job.Advance(old.Job, seen, s.jobs.Now())
	saved, err := s.jobs.Save(ctx, old, next)
	if err != nil {
		return err
	}

	// The wake-up is set first, so that a failed effect is tried again at the wake-up.
	// The effects are performed even if the wake-up could not be set.
	wakeErr := s.scheduleWakeUp(ctx, saved, effects.Wake)
	effectsErr := s.perform(ctx, saved, effects)
	return errors.Join(wakeErr, effectsErr)
}

// scheduleWakeUp sets the job's wake-up, or clears it if at is zero.
func (s *Service) scheduleWakeUp(ctx context.Context, saved jobstore.Job, at time.Time) error {
	var err error
	if at.IsZero() {
		err = s.config.WakeUps.Clear(ctx, saved.Ident)
	} else {
		err = s.config.WakeUps.Set(ctx, saved.Ident, at)
	}
	if err != nil {
		return fmt.Errorf("schedule the next wake-up: %w", err)
	}

	// Another call may have stored a newer state and set a newer wake-up, which this call has just overwritten.
	// Then CheckJob returns a conflict, so Reconcile starts over, and sets the right wake-up again.
	return s.jobs.CheckJob(ctx, saved)
}

// perform does what job.Advance has asked for. If it learns at once that the task is over, it advances the job again.
func (s *Service) perform(ctx context.Context, saved jobstore.Job, effects job.Effects) error {
	if effects.Launch {
		err := s.launch(ctx, &saved.Job)
		if refused, isRefusal := errors.AsType[*runner.RefusedError](err); isRefusal {
			s.config.Log.WarnContext(ctx, "task was not launched", "job", saved.Ident, "attempt", saved.Task.Attempt, "error", refused)
			return s.advance(ctx, saved, refused.Observation())
		}
		if err != nil {
			return fmt.Errorf("launch task: %w", err)
		}
	}

	if effects.Remove {
		if err := s.remove(ctx, &saved.Job); err != nil {
			return err
		}
		if saved.Task.Live {
			// If the task has stopped already, its capacity is released now. Otherwise, or after an error, the wake-up checks again.
			seen, err := s.observe(ctx, &saved.Job)
			if err == nil && seen.NothingRuns() {
				return s.advance(ctx, saved, seen)
			}
		}
	}

	if len(effects.Delete) > 0 {
		return s.deleteStorage(ctx, &saved.Job, effects.Delete)
	}
	// Purge means that the job itself is to be forgotten, with its log and its lists of results and of created files.
	if effects.Purge {
		if err := s.blobs.RemoveAll(ctx, saved.Ident); err != nil {
			return err
		}
		return s.jobs.DeleteJob(ctx, saved)
	}
	return nil
}
