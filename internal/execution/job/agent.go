package job

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/model/document"
)

// Launch returns what a runner needs to know of the job's executable. It has none of the secrets that Orders has.
func (j *Job) Launch() executable.Launch { return j.launchWith(executable.Access{}) }

// launchWith asks the job's kind of executable how to run it.
func (j *Job) launchWith(access executable.Access) executable.Launch {
	if j.Request.Executable.Spec == nil {
		return executable.Launch{}
	}
	return kinds.Of(j.Request.Executable).Launch(j.FillSpec(*j.Request.Executable.Spec), access)
}

// Orders returns the current orders for the job's agent. The caller adds the mounts and the login, which need secrets.
func (j *Job) Orders(settings *catalogue.Catalogue) agentmsg.Orders {
	launch := j.launchWith(j.access(settings.Notebooks.Origins))
	return agentmsg.Orders{
		Container: launch.Container,
		Notebook:  launch.Notebook,
		Size:      j.Max,
		NotBefore: j.Start.Start,
		NotAfter:  j.LastStart(),
		Limit:     j.MaxDuration,
		Grace:     j.Timing.Grace,
		MaxLog:    settings.MaxLog,
		StageFrom: j.Start.Start.Add(-j.Timing.Lead.Std()),
		Stop:      j.Stop != nil || j.Status.Ended(),
	}
}

// CheckAgent refuses an agent of an earlier attempt. Once the job is claimed, it refuses every agent except the one with the claim.
func (j *Job) CheckAgent(credentials agentmsg.Credentials) error {
	// This is true before the first launch, and from the end of a failed task until the next launch.
	isBetweenAttempts := !j.Task.Live && !j.Status.Ended()
	isCurrentAttempt := credentials.Attempt == j.Task.Attempt && !isBetweenAttempts
	claimedByAnother := j.Task.Claim != "" && j.Task.Claim != credentials.Agent
	if !isCurrentAttempt || credentials.Agent == "" || claimedByAnother {
		return fault.New(fault.WrongStatus, "another agent has this job")
	}
	return nil
}

// ApplyReport records the report of an agent that has passed CheckAgent. Reports may come twice or out of order.
func (j *Job) ApplyReport(credentials agentmsg.Credentials, report agentmsg.Report, now time.Time) error {
	if j.hasEndedOrExited() {
		return nil
	}

	j.recordPreparation(report, now)
	if report.Claim && j.Task.Claim == "" && j.Stop == nil {
		j.Task.Claim = credentials.Agent
		j.moveTo(document.Pending, document.StepReady, now)
	}
	if !report.Started.IsZero() && j.Started.IsZero() {
		if err := j.recordStart(report.Started); err != nil {
			return err
		}
	}
	if report.Saving && j.Status == document.Running {
		j.OutputsFitReserved = j.OutputsFitReserved || report.OutputsFitReserved
		j.moveTo(document.Running, document.StepSaving, now)
	}
	if report.Outcome != nil {
		return j.recordOutcome(*report.Outcome)
	}
	return nil
}

// recordPreparation records what the agent does before its claim: pulling the image, staging in, and creating storage.
func (j *Job) recordPreparation(report agentmsg.Report, now time.Time) {
	if report.Pulling && j.Step == document.StepProvisioning {
		j.moveTo(document.Pending, document.StepPulling, now)
	}
	if report.Staging && j.Step == document.StepPulling {
		j.moveTo(document.Pending, document.StepStaging, now)
	}

	for _, storage := range j.Request.Resources.Storage {
		folders, isBeingMade := report.FoldersToCreate[storage.Name]
		if isBeingMade && storage.DeletedByPlanner() {
			j.addDeletion(storage.Name, folders)
		}
	}
}

func (j *Job) recordStart(started time.Time) error {
	if j.Task.Claim == "" {
		return fault.New(fault.WrongStatus, "the agent reports a start without a claim")
	}

	step := document.StepRunning
	switch {
	case j.Stop != nil:
		step = document.StepStopping
	case j.Interactive():
		step = document.StepOpening
	}
	j.Started = started
	j.moveTo(document.Running, step, started)
	return nil
}

// recordOutcome stores the agent's outcome, with its texts and lists cut to a size that the record can hold.
func (j *Job) recordOutcome(outcome agentmsg.Outcome) error {
	hasExited := outcome.ExitCode != nil && !j.Started.IsZero()
	if outcome.Failure == nil && !hasExited {
		return fault.New(fault.Invalid, "an outcome needs a failure, or a start and an exit code")
	}

	outcome.Failure = clipReason(outcome.Failure)
	outcome.Unsaved = clipReason(outcome.Unsaved)
	outcome.Saved.First = agentmsg.Summary(outcome.Saved.First).First
	outcome.Warnings = clipWarnings(outcome.Warnings)
	j.Outcome = &outcome
	return nil
}

func clipWarnings(warnings []string) []string {
	clipped := slices.Clone(warnings[:min(len(warnings), MaxWarnings)])
	for i, warning := range clipped {
		clipped[i] = fault.Truncate(warning, maxNoteLength)
	}
	return clipped
}
