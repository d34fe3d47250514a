package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/catalogue"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/iso8601"
	"github.com/execplan/execplan/internal/notebook"
)

// Badge is what an agent shows the planner on every call.
type Badge struct {
	Job     string `json:"job"`
	Token   string `json:"token"`
	Attempt int    `json:"attempt"`
	// Agent is a name that the agent picks at random. It tells a repeated claim from a rival's.
	Agent string `json:"agent"`
}

// LargestLog is above any limit that an operator can set on a job's output.
const LargestLog = 2 << 30

// Orders tell an agent what to run, and when.
type Orders struct {
	Container document.Container `json:"container"`
	// Login is the container's, for an agent that pulls the image itself.
	Login     *document.Login  `json:"login,omitempty"`
	Size      catalogue.Size   `json:"size"`
	NotBefore time.Time        `json:"notbefore"`
	NotAfter  time.Time        `json:"notafter"`
	Limit     iso8601.Duration `json:"limit"`
	Grace     iso8601.Duration `json:"grace"`
	MaxLog    int64            `json:"maxlog"`
	// Mounts are the job's storage, and come only in reply to a Report. Its inputs may take up disk from StageFrom.
	Mounts    []Mount   `json:"mounts,omitempty"`
	StageFrom time.Time `json:"stagefrom,omitzero"`
	// Notebook is set if the container is to run one.
	Notebook *notebook.Settings `json:"notebook,omitempty"`
	// Stop says to end the container, or never to start it.
	Stop bool `json:"stop,omitempty"`
}

// Report is all that an agent has to tell so far. A later one repeats an earlier one.
type Report struct {
	Pulling bool `json:"pulling,omitempty"`
	Staging bool `json:"staging,omitempty"`
	// Making names the managed storage that the agent is about to make, each with how many folders that takes.
	Making map[string]int `json:"making,omitempty"`
	// Claim asks to be the one agent that starts the user's code. The claim
	// is won if the reply is Orders without Stop.
	Claim   bool      `json:"claim,omitempty"`
	Started time.Time `json:"started,omitzero"`
	// Serving is the address at which an interactive notebook answers.
	Serving string `json:"serving,omitempty"`
	// Saving says that the container has ended, and that its outputs are being staged out.
	Saving bool `json:"saving,omitempty"`
	// InRoom says that what it will save to the planner's own storage fits the room that the job holds there.
	InRoom  bool     `json:"inroom,omitempty"`
	Outcome *Outcome `json:"outcome,omitempty"`
}

// Outcome is how a container ended. It has an exit code, a failure, or both.
type Outcome struct {
	Ended    time.Time        `json:"ended"`
	ExitCode *int             `json:"exitcode,omitempty"`
	Failure  *document.Reason `json:"failure,omitempty"`

	Saved Saved `json:"saved,omitzero"`
	// Unsaved says why some output is lost. It makes the job FAILED, whatever else happened to it.
	Unsaved *document.Reason `json:"unsaved,omitempty"`
	// Warnings say what was left out on purpose.
	Warnings []string `json:"warnings,omitempty"`
}

// killed is the exit code after SIGKILL. An agent cannot always tell whether the cause was memory.
const killed = 137

// Vague reports whether the container ended in a way that its runner may know more about.
func (o Outcome) Vague() bool {
	if o.Failure != nil {
		return o.Failure.Code == document.Lost && o.ExitCode == nil
	}
	return *o.ExitCode == killed
}

// With returns a vague outcome with what the runner saw of the container. That never makes
// it a success, because an agent that lost sight of its container may have missed output.
func (o Outcome) With(seen Observation) Outcome {
	if o.Vague() && (seen.Failure != nil || seen.ExitCode != nil && *seen.ExitCode != 0) {
		o.ExitCode, o.Failure = cmp.Or(seen.ExitCode, o.ExitCode), seen.Failure
	}
	return o
}

// OutOfMemory is the reason for a container that was killed at its memory limit.
func OutOfMemory(size catalogue.Size) *document.Reason {
	return document.OutOfMemory.Because("the container ran out of memory at its limit of %.6g GiB; ask for a larger minmemory", size.Memory)
}

// Orders returns the current orders of the job's agent.
func (j *Job) Orders(c *catalogue.Catalogue) Orders {
	return j.withNotebook(Orders{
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

// Admit refuses an agent of an earlier attempt, and any agent but the one that won the claim.
func (j *Job) Admit(badge Badge) error {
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

// Hear records the report of an agent that was admitted. Reports may come twice or out of order.
func (j *Job) Hear(badge Badge, report Report, now time.Time) error {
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

func (j *Job) hearOutcome(outcome Outcome) error {
	if outcome.Failure != nil {
		outcome.Failure = outcome.Failure.Code.Because("%s", fault.Clip(outcome.Failure.Text, maxReason))
	} else if outcome.ExitCode == nil || j.Started.IsZero() {
		return fault.New(fault.Invalid, "an outcome needs a failure, or a start and an exit code")
	}
	if outcome.Unsaved != nil {
		outcome.Unsaved = outcome.Unsaved.Code.Because("%s", fault.Clip(outcome.Unsaved.Text, maxReason))
	}
	outcome.Saved.First, outcome.Warnings = Summary(outcome.Saved.First).First, slices.Clone(outcome.Warnings[:min(len(outcome.Warnings), MaxWarnings)])
	for i, warning := range outcome.Warnings {
		outcome.Warnings[i] = fault.Clip(warning, maxNote)
	}
	j.Outcome = &outcome
	return nil
}

// ClaimAhead is how long before the start the claim is made. From then on the
// job starts on time even with the planner down, but cannot be launched elsewhere.
const ClaimAhead = time.Minute
