package flowcmd

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTheEndOfAPipeIsAPathAURIOrAURL(t *testing.T) {
	cases := map[string]map[string]string{
		"vos:raw":                        {"path": "raw"},
		"vos:a/nodes/b":                  {"path": "a/nodes/b"},
		"vos://lab.test~vospace/vera/in": {"path": "vos://lab.test~vospace/vera/in"},
		"https://lab.test/nodes/vera/in": {"endpoint": "https://lab.test", "path": "vos:///vera/in"},
	}
	for argument, want := range cases {
		testkit.Equal(t, argument, parsePipeEnd(argument), want)
	}
}

func TestRunsAreCountedOnlyIfThereAreSeveral(t *testing.T) {
	cases := map[string]flowdoc.Activity{
		"":                    {},
		"failed":              {Failed: 1},
		"2 done":              {Completed: 2},
		"1 running, 1 failed": {Running: 1, Failed: 1},
	}
	for want, activity := range cases {
		testkit.Equal(t, "the runs", describeRuns(activity), want)
	}
}

func TestProgressShowsEachChangeOfAStepOnce(t *testing.T) {
	var text strings.Builder
	progress := newWorkflowProgress(output.Messages{Writer: &text})
	loop := flowdoc.Activity{ID: 1, Line: 3, Kind: "for", Running: 1}
	step := flowdoc.Activity{ID: 2, Parent: &loop.ID, Line: 5, Kind: "invoke"}
	report := func() { progress.report(flowdoc.Workflow{Activities: []flowdoc.Activity{loop, step}}) }

	report()
	step.Running = 1
	report()
	report()
	step.Note = "waiting for room"
	report()
	testkit.Equal(t, "the progress", text.String(), "line 5, invoke: running\nline 5, invoke: running: waiting for room\n")
}
