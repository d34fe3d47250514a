package local

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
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

var newSample = flag.String("sample", "", "write a new sample of this name")

// halfDoneWorkflow fails at its second step, until the file that it loads is there.
const halfDoneWorkflow = `
name: half-done
folder: ~/half-done
variables: {t: VOTable, u: VOTable, rows: int, long: String}
steps:
  - script: t = table([{"n":1}, {"n":2}]); long = "x" * 9000
  - {loadVOTable: {file: ~/late.vot}, output: u}
  - script: rows = len(t + u) + len(long); long = ""`

const wholeWorkflow = `
folder: ~/whole
steps: [storeVOTable: {table: "${table([{'n':3}])}", file: t.vot}]`

// farBooking takes the whole pool, and has a sealed secret.
const farBooking = "name: booked\n" + testkit.Executable + `
resources: {compute: {mincores: 2}}
datetime: {start: ` + farAhead + `}
callouts: {spec: {endpoint: 'https://example.org/hook', headers: {Key: sealed}, triggers: {status: COMPLETED}}}`

func TestANewSampleIsWritten(t *testing.T) {
	if *newSample == "" {
		t.Skip("only with -sample NAME")
	}
	data := t.TempDir()
	planner, stop := mustServe(t, data, func(c *config.Config) {
		const decades = 49 * 365 * iso8601.Day
		c.Catalogue.Horizon = decades
		c.Catalogue.Retention = decades
		c.Catalogue.MaxLifetime = decades
	})
	caller := apitest.Caller{T: t, URL: planner.URL}
	fillSample(t, caller)

	// Work in the background needs a moment to come to rest.
	time.Sleep(2 * time.Second)
	all := askEverything(caller)
	for _, path := range []string{"/local/plate é.fits", "/local/catalogues/a.fits", "/local/whole/t.vot"} {
		if all.Files[path] == "" {
			t.Fatalf("%s is not there", path)
		}
	}
	stop()

	for _, part := range []string{"tasks", "images", "backup"} {
		testkit.Check(t, disk.RemoveAll(filepath.Join(data, part)))
	}
	sample := testkit.RepoPath("testdata", *newSample)
	testkit.Check(t, os.CopyFS(sample, os.DirFS(data)))
	testkit.Check(t, disk.Write(sample+".tar.gz", func(w io.Writer) error { return Backup(t.Context(), w, data, true) }))
	testkit.Check(t, os.WriteFile(sample+".json", testkit.Must(json.MarshalIndent(all, "", " ")), 0o644))
}

// fillSample has a planner store one of everything: jobs, files, pipes, a stage and workflows.
func fillSample(t *testing.T, caller apitest.Caller) {
	probe := scenario.Planner{Probe: containertest.NewRegistry(t).PushProbe(t)}
	saving := probe.Request("say=done", "put=/data/a b.cat:stars") + scenario.SavedStorage("minlifetime: P17000D")
	saved := caller.WaitForEnd(caller.Book("name: saved\n" + saving).Ident)
	if content, _ := caller.ReadFile(saved.Resources.Storage[0].Spec.Path + "/a b.cat"); content == "" {
		t.Fatal("the job has saved no file")
	}
	caller.WaitForEnd(caller.Book("name: failed\n" + probe.Request("complain=no", "exit=3")).Ident)
	caller.Put("/local/plate é.fits", "SIMPLE")

	input := caller.CreatePipe("raw", "arrived")
	output := caller.CreatePipe("made", "catalogues")
	stage := fmt.Sprintf("input: %s\noutput: %s\npattern: '%%.fits'\n%s", input.Ident, output.Ident, probe.Request("cp=${INPUT}:$OUTPUT"))
	apitest.Expect[flowdoc.Stage](caller, http.StatusCreated, http.MethodPost, "/stages", stage)
	caller.SendChunk(input, "a.fits", "first")
	caller.SendChunk(input, "b.txt", "second")
	testkit.Eventually(t, "the stage has made a chunk", func() bool { return len(caller.Chunks(output, "").Chunks) == 1 })

	// What the stage's job says about its storage would change in a week, so the sample does not keep that job.
	stageJob := apitest.Expect[document.JobList](caller, http.StatusOK, http.MethodGet, "/jobs", "").Jobs[0]
	caller.Do(http.MethodDelete, stageJob.Href, "")

	caller.WaitForWorkflowStatus(caller.StartWorkflow(wholeWorkflow), document.Completed)
	caller.WaitForWorkflowStatus(caller.StartWorkflow(halfDoneWorkflow), document.Failed)
	caller.Book(farBooking)
}
