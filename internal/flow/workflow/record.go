package workflow

import (
	"maps"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/collection"
)

// These are the sort keys of the items in a workflow's partition.
const (
	sourceKey     = "source"
	viewKey       = "view"
	stepKeyPrefix = "step/"
)

// record is the stored record of one workflow.
type record = collection.Record[recordBody]

// recordBody describes a workflow as a whole. The workflow's text, its steps and its view are separate items.
type recordBody struct {
	Name        string `json:"name"`
	Author      string `json:"author"`
	Description string `json:"description,omitempty"`
	// Folder is the VOSpace folder in which the workflow's relative paths start.
	Folder   string        `json:"folder"`
	Warnings []fault.Issue `json:"warnings,omitempty"`

	Status document.Status `json:"status"`
	// Stopping says that the owner has cancelled the workflow, and its jobs may not have stopped yet.
	Stopping bool `json:"stopping,omitempty"`
	// ResumeCount is how many times the workflow has been resumed.
	ResumeCount int `json:"try,omitempty"`
	// Revision grows by one each time the workflow is cancelled, ends or is resumed. loadDocument adds the changes of the view to it.
	// A client that waits for a change sends back the sum that it last saw; see serveWorkflow.
	Revision int       `json:"revision,omitempty"`
	Ended    time.Time `json:"ended,omitzero"`
	// Destruction is when a workflow that has ended is removed.
	Destruction time.Time    `json:"destruction,omitzero"`
	Error       *fault.Issue `json:"error,omitempty"`
}

// ending says how and when a workflow has ended.
type ending struct {
	status document.Status
	// failure is nil unless the status is document.Failed.
	failure     *fault.Issue
	ended       time.Time
	destruction time.Time
}

func newEnding(status document.Status, failure *fault.Issue, now time.Time, retention time.Duration) ending {
	ended := now.UTC().Truncate(time.Millisecond)
	return ending{
		status:      status,
		failure:     failure,
		ended:       ended,
		destruction: ended.Add(retention),
	}
}

// markEnded changes a record to that of a workflow that has ended.
func markEnded(workflow *record, end ending) {
	workflow.Live = false
	workflow.Body.Status = end.status
	workflow.Body.Stopping = false
	workflow.Body.Error = end.failure
	workflow.Body.Ended = end.ended
	workflow.Body.Destruction = end.destruction
	workflow.Body.Revision++
}

// markResumed changes the record of a workflow that has ended, so that the workflow runs again.
func markResumed(workflow *record) {
	workflow.Live = true
	workflow.Body.Status = document.Running
	workflow.Body.Error = nil
	workflow.Body.Ended = time.Time{}
	workflow.Body.Destruction = time.Time{}
	workflow.Body.ResumeCount++
	workflow.Body.Revision++
}

// submission is what the user has sent. It is stored under sourceKey, and is sealed because a workflow may have credentials in it.
type submission struct {
	Text []byte `json:"text"`
	// Values replace the starting values of variables, by name.
	Values map[string]string `json:"values,omitempty"`
}

// parse reads the workflow's text, and gives the variables the starting values from s.Values.
func (s submission) parse() (*language.Workflow, error) {
	definition, err := language.Read(s.Text)
	if err != nil {
		return nil, err
	}

	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		if err := setStartingValue(definition, name, s.Values[name]); err != nil {
			return nil, err
		}
	}
	return definition, nil
}

func setStartingValue(definition *language.Workflow, name, text string) error {
	names := definition.VariableNames()
	i := slices.Index(names, name)
	if i < 0 {
		return fault.New(fault.Invalid, "the workflow has no variable %s to set; %s", fault.Quote(name), yamldoc.Suggest(name, names))
	}

	value, err := language.ParseValue(definition.Variables[i].Type, text)
	if err != nil {
		return fault.New(fault.Invalid, "the value for %s: %v", name, err)
	}
	definition.Variables[i].Value = value
	return nil
}
