package plannerapi_test

import (
	"flag"
	"fmt"
	"net/http"
	"os/exec"
	"path"
	"path/filepath"
	"testing"

	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

var thorough = flag.Bool("thorough", false, "have Schemathesis try the bounds of every field, and make up 20 times as many calls")

// Schemathesis makes calls up from the OpenAPI document, both valid and not. Each reply must be one that the document describes, and none a 5xx.
func TestSchemathesisGetsOnlyRepliesThatAreDescribed(t *testing.T) {
	t.Parallel()
	python, s := testkit.Python(t, "Schemathesis"), flowtest.New(t, flowtest.Options{Offline: true})
	job := s.Book(anyJob + "triggers: {spec: {conditions: {name: go, value: now, action: start}}}")
	in, out := s.Pipe("a", "b"), s.Pipe("c", "d")
	stage := apitest.Expect[flowdoc.Stage](s.Caller, http.StatusCreated, post, "/stages", "input: "+in.Ident+"\noutput: "+out.Ident+"\n"+anyJob)
	idents := map[string]string{"offers": s.Offer(anyJob).Ident, "jobs": job.Ident, "triggers": job.Ident, "pipes": in.Ident, "stages": stage.Ident, "workflows": s.Start("steps: {script: fail()}").Ident}

	// With idents that it made up, it would get no further than a 404. So nothing is deleted.
	settings := "[[operations]]\ninclude-method = 'DELETE'\nparameters = { 'path.ident' = 'none' }\n"
	for route, ident := range idents {
		settings += fmt.Sprintf("[[operations]]\ninclude-path-regex = '^/%s/'\nexclude-method = 'DELETE'\nparameters = { 'path.ident' = '%s', 'path.key' = '%s' }\n", route, ident, path.Base(job.Triggers[0].Spec.Endpoint))
	}
	phases, examples := "fuzzing", "10"
	if *thorough {
		phases, examples = "coverage,fuzzing", "200"
	}
	run := exec.CommandContext(t.Context(), filepath.Join(filepath.Dir(python), "schemathesis"), "run", s.URL+"/openapi.json", "--url", s.URL,
		"--checks=not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance",
		"--phases="+phases, "--seed=1", "--max-examples="+examples, "--generation-with-security-parameters=false", "--generation-database=none",
		"--max-redirects=0", "--suppress-health-check=all", "--warnings=off", "--no-color")
	run.Dir = testkit.Tree{"schemathesis.toml": settings}.Write(t)
	said, err := run.CombinedOutput()
	if t.Logf("%s", said); err != nil || len(s.Front.Calls()) < 300 {
		t.Errorf("got %v after %d calls", err, len(s.Front.Calls()))
	}
}
