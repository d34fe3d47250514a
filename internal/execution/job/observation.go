package job

import (
	"cmp"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// TaskState is the state of a task, as its runner sees it.
//
// The end of a task has two parts, which may happen in either order: the task stops using capacity, and its agent stops reporting.
type TaskState int

const (
	// Absent means that the runner knows no such task.
	Absent TaskState = iota
	// Preparing means that the task is partly launched. The runner continues only when it is told to launch the task again.
	Preparing
	// Busy means that the task is starting, running or stopping.
	Busy
	// Vacated means that the task uses no capacity any more, but its agent may still report.
	Vacated
	// Spent means that the agent will not report again, but the task uses capacity until it is removed.
	Spent
	// Gone means that the task uses no capacity, and that its agent will not report again.
	Gone
)

// Observation is what the runner knows of the job's current task. It must be made after the job's record was read.
type Observation struct {
	State TaskState
	// Detail says why a task is Spent or Gone, if the runner knows.
	Detail string
	// ExitCode is the exit code of the user's container, if the runner knows it.
	ExitCode *int
	// Failure is set if the job itself is at fault, as with a bad image. Another attempt would not help.
	Failure *document.Reason
}

// NothingRuns reports whether no part of the task is running.
func (o Observation) NothingRuns() bool { return o.State == Gone || o.State == Absent }

// AgentIsGone reports whether the task's agent will not report again.
func (o Observation) AgentIsGone() bool { return o.NothingRuns() || o.State == Spent }

// Explain completes an inconclusive outcome with what the runner saw of the container.
// It never turns the outcome into a success, because an agent that lost sight of its container may have missed output.
func (o Observation) Explain(outcome agentmsg.Outcome) agentmsg.Outcome {
	exitedWithError := o.ExitCode != nil && *o.ExitCode != 0
	if outcome.Inconclusive() && (o.Failure != nil || exitedWithError) {
		outcome.ExitCode = cmp.Or(o.ExitCode, outcome.ExitCode)
		outcome.Failure = o.Failure
	}
	return outcome
}

// whyEnded says, for the user, why the task ended.
func (o Observation) whyEnded() string {
	return fault.Truncate(cmp.Or(o.Detail, "its agent ended without a report"), maxReasonLength)
}
