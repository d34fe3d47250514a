package flowdoc

import (
	"encoding/json"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// Workflow is one run of a workflow. In a list it has no Activities, Variables or Results.
type Workflow struct {
	Ident       string `json:"ident"`
	Href        string `json:"href"`
	Name        string `json:"name"`
	Author      string `json:"author"`
	Description string `json:"description,omitempty"`
	// Status is that of a job. Stopping says that it has been cancelled, and its jobs have not all ended yet.
	Status      document.Status `json:"status"`
	Stopping    bool            `json:"stopping,omitempty"`
	Created     time.Time       `json:"created"`
	Ended       time.Time       `json:"ended,omitzero"`
	Destruction time.Time       `json:"destruction,omitzero"`
	// Error is that of the step that failed.
	Error *fault.Issue `json:"error,omitempty"`
	// Folder is where its relative paths start, in its owner's VOSpace.
	Folder string `json:"folder"`
	// Revision goes up with each change.
	Revision   int           `json:"revision"`
	Warnings   []fault.Issue `json:"warnings,omitempty"`
	Activities []Activity    `json:"activities,omitempty"`
	// Variables has those that are no longer what they were at the start.
	Variables map[string]json.RawMessage `json:"variables,omitempty"`
	Results   []document.Result          `json:"results,omitempty"`
}

// Activity is one node of a workflow's graph. One in a loop runs many times, and these are counted.
type Activity struct {
	ID int `json:"id"`
	// Parent is the ID of the activity that holds it. The first has none.
	Parent *int   `json:"parent,omitempty"`
	Kind   string `json:"kind"`
	Name   string `json:"name,omitempty"`
	// What says in a few words what it does, and When on which condition, if it is a branch.
	What string `json:"what,omitempty"`
	When string `json:"when,omitempty"`
	Line int    `json:"line"`

	Running   int `json:"running"`
	Completed int `json:"completed"`
	Failed    int `json:"failed"`
	// Job is the URL of its latest job, or of the one that failed. Note is its error, or why it waits, or what it last printed.
	Job  string `json:"job,omitempty"`
	Note string `json:"note,omitempty"`
}

// Status sums its runs up. It is empty if there has been none.
func (a Activity) Status() document.Status {
	switch {
	case a.Failed > 0:
		return document.Failed
	case a.Running > 0:
		return document.Running
	case a.Completed > 0:
		return document.Completed
	}
	return ""
}

// CheckedWorkflow is one that could start.
type CheckedWorkflow struct {
	Activities []Activity    `json:"activities"`
	Warnings   []fault.Issue `json:"warnings,omitempty"`
}

// WorkflowList is one page of workflows, newest first.
type WorkflowList struct {
	Workflows []Workflow `json:"workflows"`
	Next      string     `json:"next,omitempty"`
}

// ToolStandard names the capability of a tool that runs as a job. Its URL serves the tool's description.
const ToolStandard = document.PlannerStandard + "#tool"
