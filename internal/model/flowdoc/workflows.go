package flowdoc

import (
	"encoding/json"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// Workflow is one run of a workflow. In a WorkflowList it has no Activities, Variables or Results.
type Workflow struct {
	Ident       string `json:"ident"`                 // Ident is the run's unique ID.
	Href        string `json:"href"`                  // Href is the run's URL.
	Name        string `json:"name"`                  // Name is what the workflow's text calls it.
	Author      string `json:"author"`                // Author is named in the text, or else is the user who submitted it.
	Description string `json:"description,omitempty"` // Description says what the workflow is for.
	// Status uses the same words as a job's status.
	Status document.Status `json:"status"`
	// Stopping says that the run has been cancelled, and that some of its jobs have not ended yet.
	Stopping    bool      `json:"stopping,omitempty"`
	Created     time.Time `json:"created"`              // Created is when the run was submitted.
	Ended       time.Time `json:"ended,omitzero"`       // Ended is when the status became final.
	Destruction time.Time `json:"destruction,omitzero"` // Destruction is when the planner deletes this record.
	// Error says which step failed, and why.
	Error *fault.Issue `json:"error,omitempty"`
	// Folder is the folder in the owner's VOSpace where the workflow's relative paths start.
	Folder string `json:"folder"`
	// Revision goes up with each change of this document. A client sends it back in order to wait for the next change.
	Revision int `json:"revision"`
	// Warnings point to likely mistakes that did not stop the run from starting.
	Warnings []fault.Issue `json:"warnings,omitempty"`
	// Activities are the nodes of the workflow's graph.
	Activities []Activity `json:"activities,omitempty"`
	// Variables holds the variables whose values have changed since the start.
	Variables map[string]json.RawMessage `json:"variables,omitempty"`
	// Results are the files that the run has saved.
	Results []document.Result `json:"results,omitempty"`
}

// Activity is one node of a workflow's graph. An activity inside a loop runs many times, so its runs are counted.
type Activity struct {
	ID     int    `json:"id"`               // ID is unique within the workflow.
	Parent *int   `json:"parent,omitempty"` // Parent is the ID of the enclosing activity. It is nil for the outermost.
	Kind   string `json:"kind"`             // Kind names the statement or command of the workflow language, such as "for".
	Name   string `json:"name,omitempty"`   // Name is what the author calls the activity.
	What   string `json:"what,omitempty"`   // What says in a few words what the activity does.
	When   string `json:"when,omitempty"`   // When is the condition under which a branch runs.
	Line   int    `json:"line"`             // Line is where the activity starts in the workflow's text.

	Running   int `json:"running"`   // Running counts the runs that are in progress.
	Completed int `json:"completed"` // Completed counts the runs that succeeded.
	Failed    int `json:"failed"`    // Failed counts the runs that failed.
	// Job is the activity's latest job, or its job that failed. In a reply it is the job's URL.
	// Package workflow also stores activities, and there it is the job's ident.
	Job string `json:"job,omitempty"`
	// Note is the activity's error, or the reason why the activity waits, or the last thing that the activity printed.
	Note string `json:"note,omitempty"`
}

// Status returns one status for all the activity's runs. It is empty if the activity has not run yet.
func (a Activity) Status() document.Status {
	switch {
	case a.Failed > 0:
		return document.Failed
	case a.Running > 0:
		return document.Running
	case a.Completed > 0:
		return document.Completed
	default:
		return ""
	}
}

// CheckedWorkflow is the answer for a workflow that was checked but not started, and that has no errors.
type CheckedWorkflow struct {
	Activities []Activity    `json:"activities"`         // Activities are the nodes of the workflow's graph.
	Warnings   []fault.Issue `json:"warnings,omitempty"` // Warnings point to likely mistakes.
}

// WorkflowList is one page of workflows.
type WorkflowList struct {
	Workflows []Workflow `json:"workflows"`      // Workflows are sorted newest first.
	Next      string     `json:"next,omitempty"` // Next is the URL of the next page, if there is one.
}

// ToolStandard identifies, in a registry record, the capability of a tool that runs as a job.
// The capability's URL serves the tool's description.
const ToolStandard = document.PlannerStandard + "#tool"
