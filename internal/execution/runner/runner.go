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

// Runner runs tasks, which outlive the process that launched them. Every method is safe to repeat.
type Runner interface {
	// Launch starts the task, unless the task exists. A runner may need several calls to start a task.
	// Between those calls Observe says job.Preparing, and each call of Launch takes the next step.
	Launch(ctx context.Context, task Task) error
	// Observe reports the task's state. Once a task's agent has called the planner, Observe must not say job.Absent while the task runs.
	Observe(ctx context.Context, id ID) (job.Observation, error)
	// Remove stops the task by force, and removes what the task left behind. The task is job.Gone or job.Absent soon after.
	Remove(ctx context.Context, id ID) error
	// List returns the tasks that have not been removed yet, whatever their state.
	List(ctx context.Context) ([]ID, error)
}

// ImagePuller is implemented by a Runner that may leave the pulling of images to its agents.
// The agents of any other runner never get a user's login to an image registry.
type ImagePuller interface {
	// AgentsPullImages reports whether the runner's agents pull images themselves.
	AgentsPullImages() bool
}

// ID names a task.
type ID struct {
	// Job is the job's ident.
	Job string
	// Attempt counts the job's launches, from 1.
	Attempt int
}

func (id ID) String() string {
	return fmt.Sprintf("%s-%d", id.Job, id.Attempt)
}

// ParseID reads what ID.String wrote. It returns false unless a whole number follows the first "-". It does not check the ident.
func ParseID(text string) (ID, bool) {
	ident, digits, _ := strings.Cut(text, "-")
	attempt, err := strconv.Atoi(digits)
	return ID{Job: ident, Attempt: attempt}, err == nil
}

// Task is what a runner needs to launch an agent. The agent asks the planner for the rest.
type Task struct {
	ID
	// Token is the secret with which the agent calls the planner. The user's container must never see it.
	Token     string
	Terms     offer.Terms
	Container document.Container
	// Mounts are the job's storage, without the secret keys that give access to it.
	Mounts []agentmsg.Mount
	// Serves is set for a job that browsers visit.
	// The proxy for notebooks, which passes the browsers' requests on to jobs, must then be able to reach the job's agent.
	Serves bool
	// FPGAImage is the image to load into the FPGAs that the terms include, or empty.
	FPGAImage string
	// Until is the end of the booking. Nothing of the task may run after it.
	Until time.Time
}

// RefusedError means that a task was certainly not launched, so that another attempt is safe.
// After any other error from Launch, the task may or may not exist.
type RefusedError struct {
	Cause error
	// Final is set if the fault is the job's own, so that another attempt would not help. The job fails with this reason.
	Final *document.Reason
}

// Observation returns what the refusal says about the task.
func (e *RefusedError) Observation() job.Observation {
	return job.Observation{State: job.Gone, Detail: e.Error(), Failure: e.Final}
}

func (e *RefusedError) Error() string {
	return e.Cause.Error()
}

func (e *RefusedError) Unwrap() error {
	return e.Cause
}
