package workflow_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestMain(m *testing.M) {
	script.Init()
	m.Run()
}

// newSite starts a planner that runs workflows. A test that uses it is slow, because the sandbox starts processes.
func newSite(t *testing.T, options servertest.FlowOptions) *servertest.FlowSite {
	t.Helper()
	testkit.Slow(t)
	return servertest.NewWithFlows(t, options)
}

// runToEnd starts a workflow, and returns it once it has ended with the wanted status.
func runToEnd(site *servertest.FlowSite, text string, want document.Status) flowdoc.Workflow {
	site.T.Helper()
	return site.WaitForWorkflowStatus(site.StartWorkflow(text), want)
}

// describeEnd runs a workflow that may complete or fail. It returns the workflow's variables, followed by its error.
func describeEnd(site *servertest.FlowSite, text string) string {
	site.T.Helper()
	ended := site.WaitForWorkflow(site.StartWorkflow(text), "ends", func(latest flowdoc.Workflow) bool {
		return latest.Status.Ended()
	})
	return fmt.Sprint(variablesOf(ended), ended.Error)
}

// variablesOf returns the variables that a workflow shows, as JSON.
func variablesOf(shown flowdoc.Workflow) string {
	return string(testkit.Must(json.Marshal(shown.Variables)))
}

func checkContains(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%.200s: got %q, want it to contain %q", what, got, want)
	}
}

// checkError checks the line of a failed workflow's error, and a part of the error's text. input names the case.
func checkError(t *testing.T, input string, failed flowdoc.Workflow, wantLine int, wantText string) {
	t.Helper()
	if failed.Error.Line != wantLine || !strings.Contains(failed.Error.Text, wantText) {
		t.Errorf("%.80s: got the error %v, want %q on line %d", input, failed.Error, wantText, wantLine)
	}
}
