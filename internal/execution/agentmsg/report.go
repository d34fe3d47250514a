package agentmsg

import (
	"time"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Report says how far an agent has come. A field that is left out takes back nothing that an earlier report said,
// so reports may arrive twice or out of order.
type Report struct {
	// Pulling is true once the agent has begun to pull the image.
	Pulling bool `json:"pulling,omitempty"`
	// Staging is true once the agent has begun to stage the inputs in.
	Staging bool `json:"staging,omitempty"`
	// FoldersToCreate lists the managed storage that the agent is about to create.
	// It maps each resource's name to the number of folders that must be created for it.
	FoldersToCreate map[string]int `json:"making,omitempty"`
	// Claim asks to be the one agent that starts the user's code. The agent has won if the reply is Orders without Stop.
	Claim bool `json:"claim,omitempty"`
	// Started is when the user's code started.
	Started time.Time `json:"started,omitzero"`
	// Serving is the host and port at which an interactive job answers. It is empty until the job does.
	Serving string `json:"serving,omitempty"`
	// Saving is true once the container has ended and its outputs are being staged out.
	Saving bool `json:"saving,omitempty"`
	// OutputsFitReserved is true if the outputs for the planner's own VOSpace fit the space that the job has reserved there.
	OutputsFitReserved bool     `json:"inroom,omitempty"`
	Outcome            *Outcome `json:"outcome,omitempty"`
}

// Outcome says how a container ended. It has an exit code, a failure, or both.
type Outcome struct {
	Ended    time.Time        `json:"ended"`
	ExitCode *int             `json:"exitcode,omitempty"`
	Failure  *document.Reason `json:"failure,omitempty"`

	// Saved is a summary of the outputs that were staged out.
	Saved Saved `json:"saved,omitzero"`
	// Unsaved says why some output was lost. It makes the job FAILED, whatever else happened.
	Unsaved *document.Reason `json:"unsaved,omitempty"`
	// Warnings say which outputs were left out on purpose.
	Warnings []string `json:"warnings,omitempty"`
}

// KilledExitCode is the exit code after SIGKILL: 128 plus the signal's number.
// An agent cannot always tell whether lack of memory was the cause.
const KilledExitCode = 137

// Inconclusive reports whether the runner may know more than the agent about how the container ended.
// That is so if the agent lost sight of the container, or if the container was killed.
func (o Outcome) Inconclusive() bool {
	if o.Failure != nil {
		return o.Failure.Code == document.Lost && o.ExitCode == nil
	}
	return *o.ExitCode == KilledExitCode
}

// OutOfMemoryReason returns the reason for a container that was killed at its memory limit.
func OutOfMemoryReason(size catalogue.Size) *document.Reason {
	return document.OutOfMemory.Reasonf(
		"the container ran out of memory at its limit of %.6g GiB; ask for a larger minmemory", size.Memory)
}
