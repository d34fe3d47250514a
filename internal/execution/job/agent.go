package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Explain returns a vague outcome with what the runner saw of the container. That never makes
// it a success, because an agent that lost sight of its container may have missed output.
func (seen Observation) Explain(o agentmsg.Outcome) agentmsg.Outcome {
	if o.Inconclusive() && (seen.Failure != nil || seen.ExitCode != nil && *seen.ExitCode != 0) {
		o.ExitCode, o.Failure = cmp.Or(seen.ExitCode, o.ExitCode), seen.Failure
	}
	return o
}

// Orders returns the current orders of the job's agent.
func (j *Job) Orders(c *catalogue.Catalogue) agentmsg.Orders {
	return j.withNotebook(agentmsg.Orders{
		Container: j.Fill(j.Request.Sections).Executable.Spec.Container,
		Size:      j.Max,
		NotBefore: j.Start.Start,
		NotAfter:  j.LastStart(),
		Limit:     j.MaxDuration,
		Grace:     j.Timing.Grace,
		MaxLog:    c.MaxLog,
		StageFrom: j.Start.Start.Add(-j.Timing.Lead.Std()),
		Stop:      j.Stop != nil || j.Status.Ended(),
	}, c.Notebooks.Origins)
}

// CheckAgent refuses an agent of an earlier attempt, and any agent but the one that won the claim.
func (j *Job) CheckAgent(badge agentmsg.Credentials) error {
	current := badge.Attempt == j.Task.Attempt && (j.Task.Live || j.Status.Ended())
	if !current || badge.Agent == "" || j.Task.Claim != "" && j.Task.Claim != badge.Agent {
		return fault.New(fault.WrongStatus, "another agent has this job")
	}
	return nil
}

// maxReason bounds a reason's text, which may quote a registry's reply.
const maxReason = 2000

// MaxWarnings and maxNote bound what else the record takes from outside.
const MaxWarnings, maxNote = 10, 400

// ApplyReport records the report of an agent that was admitted. Reports may come twice or out of order.
func (j *Job) ApplyReport(badge agentmsg.Credentials, report agentmsg.Report, now time.Time) error {
	if j.Status.Ended() || j.Outcome != nil {
		return nil
	}
	if report.Pulling && j.Step == document.StepProvisioning {
		j.move(document.Pending, document.StepPulling, now)
	}
	if report.Staging && j.Step == document.StepPulling {
		j.move(document.Pending, document.StepStaging, now)
	}
	for _, s := range j.Request.Resources.Storage {
		if folders, making := report.Making[s.Name]; making && s.Expiring() {
			j.willDelete(s.Name, folders)
		}
	}
	if report.Claim && j.Task.Claim == "" && j.Stop == nil {
		j.Task.Claim = badge.Agent
		j.move(document.Pending, document.StepReady, now)
	}
	if !report.Started.IsZero() && j.Started.IsZero() {
		if j.Task.Claim == "" {
			return fault.New(fault.WrongStatus, "the agent reports a start without a claim")
		}
		step := document.StepRunning
		if j.Stop != nil {
			step = document.StepStopping
		} else if j.Interactive() {
			step = document.StepOpening
		}
		j.Started = report.Started
		j.move(document.Running, step, report.Started)
	}
	if report.Saving && j.Status == document.Running {
		j.InRoom = j.InRoom || report.InRoom
		j.move(document.Running, document.StepSaving, now)
	}
	if report.Outcome != nil {
		return j.hearOutcome(*report.Outcome)
	}
	return nil
}

func (j *Job) hearOutcome(outcome agentmsg.Outcome) error {
	if outcome.Failure != nil {
		outcome.Failure = outcome.Failure.Code.Because("%s", fault.Clip(outcome.Failure.Text, maxReason))
	} else if outcome.ExitCode == nil || j.Started.IsZero() {
		return fault.New(fault.Invalid, "an outcome needs a failure, or a start and an exit code")
	}
	if outcome.Unsaved != nil {
		outcome.Unsaved = outcome.Unsaved.Code.Because("%s", fault.Clip(outcome.Unsaved.Text, maxReason))
	}
	outcome.Saved.First, outcome.Warnings = agentmsg.Summary(outcome.Saved.First).First, slices.Clone(outcome.Warnings[:min(len(outcome.Warnings), MaxWarnings)])
	for i, warning := range outcome.Warnings {
		outcome.Warnings[i] = fault.Clip(warning, maxNote)
	}
	j.Outcome = &outcome
	return nil
}
