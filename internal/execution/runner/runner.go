// Package runner is the port to whatever runs tasks. A task is one attempt at a job:
// an agent, and the user's container beside it.
package runner

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// ID names a task.
type ID struct {
	Job     string
	Attempt int
}

func (id ID) String() string { return fmt.Sprintf("%s-%d", id.Job, id.Attempt) }

// ParseID reads what String wrote.
func ParseID(name string) (_ ID, ok bool) {
	ident, digits, _ := strings.Cut(name, "-")
	attempt, err := strconv.Atoi(digits)
	return ID{Job: ident, Attempt: attempt}, err == nil
}

// Task is what a runner needs to launch one. The agent asks the planner for the rest.
type Task struct {
	ID
	Token     string
	Terms     offer.Terms
	Container document.Container
	// Mounts have no keys.
	Mounts []agentmsg.Mount
	// Serves says that an ingress must be able to call its agent.
	Serves bool
	// FPGAImage is the image to load into the FPGAs of the terms, if any.
	FPGAImage string
	// Until is the end of the booking, after which nothing of the task may run.
	Until time.Time
}

// RefusedError means that a task was certainly not launched, so that another attempt is safe.
type RefusedError struct {
	Cause error
	// Final, if set, says that the fault is the job's own, so that another attempt would not help.
	Final *document.Reason
}

// Observation returns what the refusal says of the task.
func (e *RefusedError) Observation() job.Observation {
	return job.Observation{State: job.Gone, Detail: e.Error(), Failure: e.Final}
}

func (e *RefusedError) Error() string { return e.Cause.Error() }
func (e *RefusedError) Unwrap() error { return e.Cause }

// Runner runs tasks, which outlive the process that launched them. Every method may be repeated.
type Runner interface {
	// Launch starts the task, unless it exists. It takes a task that is Preparing a step further.
	Launch(ctx context.Context, task Task) error
	// Observe reports the task's state. A task whose agent has called the planner is not Absent until it is over.
	Observe(ctx context.Context, id ID) (job.Observation, error)
	// Remove stops the task by force and removes what it left. The task is Gone or Absent soon after.
	Remove(ctx context.Context, id ID) error
	// List returns the tasks that still need removing, whatever their state.
	List(ctx context.Context) ([]ID, error)
}
