package plannerapi_test

import (
	"flag"
	"fmt"
	"net/http"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

var thorough = flag.Bool("thorough", false, "have Schemathesis try the bounds of every field, and make up 20 times as many calls")

// Schemathesis makes up calls from the OpenAPI document, both valid and invalid.
// Each reply must be one that the document describes, and none may be a 5xx.
func TestSchemathesisGetsOnlyRepliesThatAreDescribed(t *testing.T) {
	t.Parallel()
	python := testkit.Python(t, "Schemathesis")
	s := servertest.NewWithFlows(t, servertest.FlowOptions{Offline: true})

	phases, examples := "fuzzing", "10"
	if *thorough {
		phases, examples = "coverage,fuzzing", "200"
	}
	checks := []string{
		"not_a_server_error", "status_code_conformance", "content_type_conformance",
		"response_headers_conformance", "response_schema_conformance",
	}
	command := exec.CommandContext(t.Context(), filepath.Join(filepath.Dir(python), "schemathesis"),
		"run", s.URL+"/openapi.json", "--url", s.URL, "--checks="+strings.Join(checks, ","),
		"--phases="+phases, "--seed=1", "--max-examples="+examples,
		"--generation-with-security-parameters=false", "--generation-database=none",
		"--max-redirects=0", "--suppress-health-check=all", "--warnings=off", "--no-color")
	command.Dir = testkit.Tree{"schemathesis.toml": createRecordsToCall(s)}.Write(t)

	output, err := command.CombinedOutput()
	t.Logf("%s", output)
	testkit.Check(t, err)
	if calls := len(s.Front.Calls()); calls < 300 {
		t.Errorf("got only %d calls, want at least 300", calls)
	}
}

// createRecordsToCall creates one record of each kind, and returns settings that make Schemathesis use their idents.
// With idents that it made up, it would get no further than a 404. DELETE gets an unknown ident, so that the records stay.
func createRecordsToCall(s *servertest.FlowSite) string {
	job := s.Book(anyJob + "triggers: {spec: {conditions: {name: go, value: now, action: start}}}")
	triggerKey := path.Base(job.Triggers[0].Spec.Endpoint)
	input := s.CreatePipe("a", "b")
	output := s.CreatePipe("c", "d")
	rule := "input: " + input.Ident + "\noutput: " + output.Ident + "\n" + anyJob
	stage := apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, post, "/stages", rule)

	identByRoute := map[string]string{
		"offers":    s.Offer(anyJob).Ident,
		"jobs":      job.Ident,
		"triggers":  job.Ident,
		"pipes":     input.Ident,
		"stages":    stage.Ident,
		"workflows": s.StartWorkflow("steps: {script: fail()}").Ident,
	}
	var settings strings.Builder
	settings.WriteString("[[operations]]\ninclude-method = 'DELETE'\nparameters = { 'path.ident' = 'none' }\n")
	for route, ident := range identByRoute {
		fmt.Fprintf(&settings, "[[operations]]\ninclude-path-regex = '^/%s/'\nexclude-method = 'DELETE'\n", route)
		fmt.Fprintf(&settings, "parameters = { 'path.ident' = '%s', 'path.key' = '%s' }\n", ident, triggerKey)
	}
	return settings.String()
}
