package reconcile

import (
	"context"
	"errors"
	"fmt"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// taskID returns the name of the task of a job's current attempt.
func taskID(current *job.Job) runner.ID {
	return runner.ID{Job: current.Ident, Attempt: current.Task.Attempt}
}

func (s *Service) observe(ctx context.Context, current *job.Job) (job.Observation, error) {
	taskRunner, err := s.config.Runners.Get(current.Task.Runner)
	if err != nil {
		return job.Observation{}, err
	}
	seen, err := taskRunner.Observe(ctx, taskID(current))
	if err != nil {
		return job.Observation{}, fmt.Errorf("observe task: %w", err)
	}
	return seen, nil
}

func (s *Service) remove(ctx context.Context, current *job.Job) error {
	taskRunner, err := s.config.Runners.Get(current.Task.Runner)
	if err != nil {
		return err
	}
	if err := taskRunner.Remove(ctx, taskID(current)); err != nil {
		return fmt.Errorf("remove task: %w", err)
	}
	return nil
}

// launch starts the task of a job's current attempt. It returns a runner.RefusedError if the task was certainly not launched.
func (s *Service) launch(ctx context.Context, current *job.Job) error {
	taskRunner, err := s.config.Runners.Get(current.Task.Runner)
	if err != nil {
		return err
	}
	task := newTask(current)
	task.Container.Login, err = jobsecrets.Login(ctx, s.config.Seal, current)
	if errors.Is(err, seal.ErrUnreadable) {
		return &runner.RefusedError{Cause: err, Final: document.BadImage.Reasonf("%v", err)}
	}
	if err != nil {
		return err
	}
	return taskRunner.Launch(ctx, task)
}

// newTask returns what a runner needs to launch a job's current attempt, apart from the user's login for pulling the image.
func newTask(current *job.Job) runner.Task {
	launch := current.Launch()
	task := runner.Task{
		ID:        taskID(current),
		Token:     current.Token,
		Terms:     current.Terms,
		Container: launch.Container,
		Mounts:    current.Mounts(),
		Serves:    launch.Interactive,
		Until:     current.Booked.To.Time(),
	}

	// The extras are the request's accelerators: its GPUs or FPGAs. They all name the same FPGA image, or none. So the last will do.
	for _, extra := range current.Request.Resources.MainCompute().Spec.Extras {
		task.FPGAImage = extra.Spec.Image
	}
	return task
}
