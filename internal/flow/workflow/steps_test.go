package workflow

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/testkit"
)

func TestATableThatAWaitingStepMakesAgainCountsOnce(t *testing.T) {
	current := &step{run: &run{service: &Service{blobs: &memblob.Blobs{}}, record: &record{Ident: "a"}}}
	for _, table := range []string{"first", "first", "second"} {
		testkit.Check(t, current.Put(t.Context(), table, []byte(table)))
	}

	want := int64(len("first" + "second"))
	testkit.Equal(t, "the step's bytes", current.StoredBytes, want)
	testkit.Equal(t, "the workflow's bytes", current.run.storedBytes, want)
}

// Several keys differ from the names of their fields. They are released, so they must stay as they are.
func TestAStepKeepsItsStoredFormat(t *testing.T) {
	const released = `{"state":"begun","try":1,"outcome":{"changes":[{"name":"a","key":0,"value":1.5},` +
		`{"name":"b","append":true,"value":["x"]},{"name":"c","value":2,"derived":true}],"choice":false,` +
		`"saved":{"id":"a.vot","href":"/~/a.vot","size":2}},"spilled":"hash","stored":3,"held":4,` +
		`"ticket":{"job":"j","accepted":true,"since":"2027-01-04T12:00:00Z"},"result":"r","printed":"p",` +
		`"error":{"path":"invoke","line":5,"text":"no answer"},"failures":6,"retry":"2027-01-04T12:00:00Z","overruns":7}`
	noon := time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)
	want := stepRecord{
		State:       stepBegun,
		ResumeCount: 1,
		Outcome: outcome{
			Changes: []change{
				itemChange("a", int64(0), 1.5),
				{Name: "b", Append: true, Value: script.Value{V: []any{"x"}}},
				{Name: "c", Value: script.Value{V: int64(2)}, Derived: true},
			},
			Choice:    script.Value{V: false},
			SavedFile: &document.Result{ID: "a.vot", Href: "/~/a.vot", Size: 2},
		},
		OutcomeHash:    "hash",
		StoredBytes:    3,
		MemoryBytes:    4,
		Ticket:         jobstep.Ticket{Job: "j", Accepted: true, WaitingSince: noon},
		ResultName:     "r",
		Printed:        "p",
		Error:          fault.Issue{Path: "invoke", Line: 5, Text: "no answer"},
		FailedAttempts: 6,
		RetryAt:        noon,
		Overruns:       7,
	}

	var got stepRecord
	testkit.Check(t, json.Unmarshal([]byte(released), &got))
	testkit.Equal(t, "the decoded step", got, want)
}
