package coretest

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
)

// Runner is a runner.Runner that runs nothing. It keeps its tasks in memory, and observes each as job.Busy until it is removed.
type Runner struct {
	// LaunchErr, if it is not nil, makes every call of Launch fail with this error.
	LaunchErr error

	mutex sync.Mutex
	tasks map[runner.ID]runner.Task
}

// NewRunner returns a Runner that has no tasks.
func NewRunner() *Runner {
	return &Runner{tasks: map[runner.ID]runner.Task{}}
}

// TasksOf returns the tasks of a job.
func (r *Runner) TasksOf(ident string) []runner.Task {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	var found []runner.Task
	for _, task := range r.tasks {
		if task.Job == ident {
			found = append(found, task)
		}
	}
	return found
}

// Launch implements runner.Runner.
func (r *Runner) Launch(_ context.Context, task runner.Task) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	if r.LaunchErr != nil {
		return r.LaunchErr
	}
	r.tasks[task.ID] = task
	return nil
}

// Observe implements runner.Runner.
func (r *Runner) Observe(_ context.Context, id runner.ID) (job.Observation, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	if _, exists := r.tasks[id]; !exists {
		return job.Observation{State: job.Absent}, nil
	}
	return job.Observation{State: job.Busy}, nil
}

// Remove implements runner.Runner.
func (r *Runner) Remove(_ context.Context, id runner.ID) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	delete(r.tasks, id)
	return nil
}

// List implements runner.Runner.
func (r *Runner) List(context.Context) ([]runner.ID, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	return slices.Collect(maps.Keys(r.tasks)), nil
}
