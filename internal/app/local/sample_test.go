package local

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// Each sample in testdata/ is a data folder as a release left it, its backup, and all that the release answered about it. None is ever edited.
var newSample = flag.String("sample", "", "write a new sample of this name")

// sample is what was answered, by route. Each URL starts with sampleURL.
type sample struct {
	Documents map[string]any    `json:"documents"`
	Logs      map[string]string `json:"logs"`
	Files     map[string]string `json:"files"`
}

const (
	sampleURL = "http://planner"
	// farAhead is when the sample's booking starts. Nothing in it is deleted before then.
	farAhead = "2070-01-05T20:00:00Z"
	// halfDone fails at its second step, until the file is there.
	halfDone = `
name: half-done
folder: ~/half-done
variables: {t: VOTable, u: VOTable, rows: int, long: String}
steps:
  - script: t = table([{"n":1}, {"n":2}]); long = "x" * 9000
  - {loadVOTable: {file: ~/late.vot}, output: u}
  - script: rows = len(t + u) + len(long); long = ""`
)

// siteField changes with the machine and the folder.
var siteField = regexp.MustCompile(`"site":"\w+"`)

func read(c apitest.Caller, route string) any {
	text := apitest.Expect[json.RawMessage](c, http.StatusOK, http.MethodGet, route, "")
	var v any
	testkit.Check(c.T, json.Unmarshal(bytes.ReplaceAll(siteField.ReplaceAll(text, []byte(`"site":""`)), []byte(c.URL), []byte(sampleURL)), &v))
	return v
}

func TestEverySampleOpensWhole(t *testing.T) {
	for _, answers := range testkit.Must(filepath.Glob(testkit.Checkout("testdata", "*.json"))) {
		name := strings.TrimSuffix(answers, ".json")
		for form, fill := range map[string]func(data string) error{
			"folder": func(data string) error { return os.CopyFS(data, os.DirFS(name)) },
			"backup": func(data string) error {
				_, err := Restore(t.Context(), bytes.NewReader(testkit.Must(os.ReadFile(name+".tar.gz"))), config.Config{Data: data})
				return err
			},
		} {
			t.Run(filepath.Base(name)+"/"+form, func(t *testing.T) {
				var want sample
				data := t.TempDir()
				testkit.Check(t, errors.Join(disk.ReadJSON(answers, &want), fill(data)))
				p, _ := mustServe(t, data, func(c *config.Config) { c.Catalogue.Horizon = 50 * 365 * iso8601.Day })
				expectWhole(apitest.Caller{T: t, URL: p.URL}, want)
			})
		}
	}
}

func expectWhole(c apitest.Caller, want sample) {
	for route, document := range want.Documents {
		if got := read(c, route); !testkit.Holds(got, document) {
			c.T.Errorf("%s:\ngot  %v\nwant %v", route, got, document)
		}
	}
	for ident, log := range want.Logs {
		if got := c.Logs(ident); got != log {
			c.T.Errorf("the log of %s: got %q, want %q", ident, got, log)
		}
	}
	for path, content := range want.Files {
		if got, _ := c.File(path); got != content {
			c.T.Errorf("%s: got %q, want %q", path, got, content)
		}
	}
	if got := c.Plan(testkit.Executable + "datetime: {start: " + farAhead + "}").Reasons; len(got) != 1 || got[0].Code != document.NoCapacity {
		c.T.Errorf("the booking no longer holds the pool: %+v", got)
	}

	// What was under way goes on.
	workflows := apitest.Expect[struct{ Workflows []flowdoc.Workflow }](c, http.StatusOK, http.MethodGet, "/workflows", "").Workflows
	c.Put("/local/late.vot", want.Files["/local/whole/t.vot"])
	if w := c.Finish(c.Steer(workflows[0], document.Running), document.Completed); string(w.Variables["rows"]) != "9003" {
		c.T.Errorf("the resumed workflow has %v", w.Variables)
	}
	pipes := apitest.Expect[struct{ Pipes []flowdoc.Pipe }](c, http.StatusOK, http.MethodGet, "/pipes", "").Pipes
	c.Send(pipes[1], "c.txt", "third")
	c.Close(pipes[1])
	if in, out := c.Drain(pipes[1]), c.Drain(pipes[0]); len(in) != 3 || len(out) != 1 {
		c.T.Errorf("the pipes have %q and %q", in, out)
	}
}

func TestANewSampleIsWritten(t *testing.T) {
	if *newSample == "" {
		t.Skip("only with -sample NAME")
	}
	name, data := testkit.Checkout("testdata", *newSample), t.TempDir()
	p, stop := mustServe(t, data, func(c *config.Config) {
		c.Catalogue.Horizon, c.Catalogue.Retention, c.Catalogue.MaxLifetime = 49*365*iso8601.Day, 49*365*iso8601.Day, 49*365*iso8601.Day
	})
	c, probe := apitest.Caller{T: t, URL: p.URL}, scenario.Planner{Probe: containertest.NewRegistry(t).PushProbe(t)}
	s := sample{map[string]any{}, map[string]string{}, map[string]string{}}

	saved := c.Ended(c.Book("name: saved\n" + probe.Request("say=done", "put=/data/a b.cat:stars") + scenario.Saved("minlifetime: P17000D")).Ident)
	c.Ended(c.Book("name: failed\n" + probe.Request("complain=no", "exit=3")).Ident)
	c.Put("/local/plate é.fits", "SIMPLE")
	in, out := c.Pipe("raw", "arrived"), c.Pipe("made", "catalogues")
	stage := apitest.Expect[flowdoc.Stage](c, http.StatusCreated, http.MethodPost, "/stages", "input: "+in.Ident+"\noutput: "+out.Ident+"\npattern: '%.fits'\n"+probe.Request("cp=${INPUT}:$OUTPUT"))
	c.Send(in, "a.fits", "first")
	c.Send(in, "b.txt", "second")
	testkit.Eventually(t, "the stage has made a chunk", func() bool { return len(c.Chunks(out, "").Chunks) == 1 })
	made := apitest.Expect[struct{ Jobs []document.Job }](c, http.StatusOK, http.MethodGet, "/jobs", "").Jobs[0]
	c.Do(http.MethodDelete, made.Href, "") // what it says of its storage changes in a week
	whole := c.Finish(c.Start("folder: ~/whole\nsteps: [storeVOTable: {table: \"${table([{'n':3}])}\", file: t.vot}]"), document.Completed)
	half := c.Finish(c.Start(halfDone), document.Failed)
	c.Book("name: booked\n" + testkit.Executable + "resources: {compute: {mincores: 2}}\ndatetime: {start: " + farAhead + "}\n" +
		"callouts: {spec: {endpoint: 'https://example.org/hook', headers: {Key: sealed}, triggers: {status: COMPLETED}}}")
	time.Sleep(2 * time.Second) // for all to come to rest

	routes := []string{"/jobs", "/jobs/" + saved.Ident + "/results", "/pipes", "/pipes/" + in.Ident + "/chunks", "/stages/" + stage.Ident, "/workflows/" + whole.Ident, "/workflows/" + half.Ident}
	for _, j := range apitest.Expect[struct{ Jobs []document.Job }](c, http.StatusOK, http.MethodGet, "/jobs", "").Jobs {
		routes, s.Logs[j.Ident] = append(routes, "/jobs/"+j.Ident), c.Logs(j.Ident)
	}
	for _, route := range routes {
		s.Documents[route] = read(c, route)
	}
	for _, path := range []string{saved.Resources.Storage[0].Spec.Path + "/a b.cat", "/local/plate é.fits", "/local/catalogues/a.fits", "/local/whole/t.vot"} {
		if s.Files[path], _ = c.File(path); s.Files[path] == "" {
			t.Fatalf("%s is not there", path)
		}
	}
	stop()

	for _, part := range []string{"tasks", "images", "backup"} {
		testkit.Check(t, disk.RemoveAll(filepath.Join(data, part)))
	}
	testkit.Check(t, os.CopyFS(name, os.DirFS(data)))
	testkit.Check(t, disk.Write(name+".tar.gz", func(w io.Writer) error { return Backup(t.Context(), w, data, true) }))
	testkit.Check(t, os.WriteFile(name+".json", testkit.Must(json.MarshalIndent(s, "", " ")), 0o644))
}
