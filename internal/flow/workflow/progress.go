package workflow

import (
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// These limits keep a view small enough for one item of the store.
const (
	maxNoteBytes           = 300
	maxShownResults        = 100
	maxShownPathBytes      = 500
	maxShownVariablesBytes = 32 << 10
)

// progress collects the activities' counts, the variables and the saved files during a run. A view is made from them.
// Each run counts from zero, since it goes through the stored steps again. Several goroutines may use a progress.
type progress struct {
	definition *language.Workflow

	mutex sync.Mutex
	// activities is indexed by the activities' IDs.
	activities []flowdoc.Activity
	// values are the variables of the top scope.
	values map[string]any
	// results has the files that steps have saved, by their paths.
	results map[string]document.Result
	// unsaved says that something has changed since the last call of takeView, or that its view could not be stored.
	unsaved bool
}

func newProgress(definition *language.Workflow) *progress {
	return &progress{
		definition: definition,
		activities: describeActivities(definition),
		results:    map[string]document.Result{},
	}
}

func (p *progress) isUnsaved() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.unsaved
}

func (p *progress) markUnsaved() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = true
}

func (p *progress) setVariables(values map[string]any) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = true

	p.values = maps.Clone(values)
}

func (p *progress) beginActivity(activity *language.Activity) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = true

	p.activities[activity.ID].Running++
}

// endActivity counts the result of runActivity. An activity that is waiting, or was interrupted, still counts as running.
func (p *progress) endActivity(activity *language.Activity, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = true

	shown := &p.activities[activity.ID]
	switch {
	case err == nil:
		shown.Running--
		shown.Completed++
	case isStepError(err):
		shown.Running--
		shown.Failed++
	case errors.Is(err, errHalted):
		shown.Running--
	}
}

// noteStep shows a step's job and note beside its activity, and shows the file that the step has saved.
func (p *progress) noteStep(activity *language.Activity, current *step) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = true

	file := current.Outcome.SavedFile
	if file != nil && len(p.results) < maxShownResults {
		p.results[file.Href] = *file
	}

	shown := &p.activities[activity.ID]
	if shown.Failed > 0 { // The owner must go on seeing the job and the note of the step that failed.
		return
	}
	if current.Ticket.Accepted {
		shown.Job = current.Ticket.Job
	}
	shown.Note = noteOf(current)
}

// noteOf says why a step is waiting or has failed, or else what it has printed.
func noteOf(current *step) string {
	hasAskedForOffer := !current.Ticket.WaitingSince.IsZero()
	if current.State == stepBegun && hasAskedForOffer && !current.hasJob() {
		return "waiting for room, in the pool or in your quota"
	}
	if current.Error.Text != "" {
		return fault.Truncate(current.Error.Text, maxNoteBytes)
	}
	return fault.Truncate(strings.TrimSpace(current.Printed), maxNoteBytes)
}

// takeView returns the present view, and counts it as saved. A caller that fails to store the view must call markUnsaved.
func (p *progress) takeView() view {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.unsaved = false

	return view{
		Activities: slices.Clone(p.activities),
		Variables:  p.shownVariables(),
		Results:    p.shownResults(),
	}
}

// shownVariables returns the variables that have changed, as JSON. The caller must hold the mutex.
// A variable that still has its starting value is left out, because that value may be a secret.
func (p *progress) shownVariables() map[string]json.RawMessage {
	shown := map[string]json.RawMessage{}
	bytesLeft := maxShownVariablesBytes
	for _, variable := range p.definition.Variables {
		value := p.values[variable.Name]
		if reflect.DeepEqual(value, variable.Value) {
			continue
		}

		text, _ := json.Marshal(script.ToPlainJSON(value)) // Every value of a workflow can be encoded.
		if len(text) > bytesLeft {
			text = []byte(`"(too large to show)"`)
		}
		shown[variable.Name] = text
		bytesLeft -= len(text)
	}
	return shown
}

// shownResults returns the saved files, in the order of their paths. The caller must hold the mutex.
func (p *progress) shownResults() []document.Result {
	var shown []document.Result
	for _, path := range slices.Sorted(maps.Keys(p.results)) {
		if len(path) <= maxShownPathBytes {
			shown = append(shown, p.results[path])
		}
	}
	return shown
}
