package agentmsg

import (
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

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

// KilledExitCode is the exit code after SIGKILL. An agent cannot always tell whether the cause was memory.
const KilledExitCode = 137

// Inconclusive reports whether the container ended in a way that its runner may know more about.
func (o Outcome) Inconclusive() bool {
	if o.Failure != nil {
		return o.Failure.Code == document.Lost && o.ExitCode == nil
	}
	return *o.ExitCode == KilledExitCode
}

// OutOfMemory is the reason for a container that was killed at its memory limit.
func OutOfMemory(size catalogue.Size) *document.Reason {
	return document.OutOfMemory.Because("the container ran out of memory at its limit of %.6g GiB; ask for a larger minmemory", size.Memory)
}
