package e2e

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/browser"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// serveArchive does what "make archive" does. It returns the archive's URL, and the reference of SExtractor's image.
func serveArchive(t *testing.T) (archiveURL, image string) {
	const suite = "the example of a study"
	testkit.NeedPrograms(t, suite, "source-extractor")
	python := testkit.Python(t, suite)
	astroquery := testkit.NeedTool(t, suite, "apt-get", "astroquery")

	program := filepath.Join(t.TempDir(), "study")
	runInCheckout(t, "go", "build", "-o", program, "./examples/study")

	var output testkit.Buffer
	archive := exec.Command(program, python, testkit.RepoPath("examples", "study", "archive.py"), astroquery)
	archive.Stdout = &output
	testkit.Check(t, archive.Start())
	t.Cleanup(func() {
		_ = archive.Process.Signal(os.Interrupt)
		_ = archive.Wait()
	})

	// Once the archive is up, the program prints the command that a user is to run.
	command := regexp.MustCompile(`execplan workflow run examples/study/study.yaml --set archive=(\S+) --set sextractor=(\S+)\n`)
	testkit.Eventually(t, "the archive is up", func() bool { return command.MatchString(output.String()) })
	match := command.FindStringSubmatch(output.String())
	return match[1], match[2]
}

// proxyTo returns a handler that passes each call on to another server.
func proxyTo(target string) http.Handler {
	return outbound.WrapReverseProxy(httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(target))))
}

// summaryScript reads a VOTable strictly, and prints its number of rows and the unit of its magnitudes.
// For the study's table, a second line has the images' names, the number of sources in one image, whether any source is
// within two arcminutes of Messier 1, and whether the column "near" marks exactly those sources.
const summaryScript = `
import sys
from astropy.coordinates import SkyCoord
from astropy.io import votable
t = votable.parse_single_table(sys.argv[1], verify="exception").to_table()
print(len(t), t["MAG_AUTO"].unit)
if "near" in t.colnames:
    near = SkyCoord(t["ALPHA_J2000"], t["DELTA_J2000"]).separation(SkyCoord(83.63321, 22.01446, unit="deg")).arcmin < 2
    print(*sorted(set(t["image"])), sum(t["image"] == "ukidss"), near.any(), all(near == (t["near"] == "MESSIER 001")))
`

// summarizeTable downloads a workflow's files, and returns what summaryScript prints for one of them.
func summarizeTable(t *testing.T, s *server, workflow, fileName string) string {
	get := s.Execplan(t, "workflow", "get", workflow)
	get.Expect(0)
	return runInCheckout(t, testkit.Python(t, "astropy"), "-c", summaryScript, filepath.Join(get.Dir, fileName))
}

func TestTheStudyRunsOnRealDataAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	archive, image := serveArchive(t)
	tool := "{key: sextractor, title: SExtractor, standard: '" + flowdoc.ToolStandard + "', url: '" + archive + "/tool.yaml'}"
	s := serveOnFixedPort(t, configFlag(t, "registry: {resources: "+tool+"}"))

	// This proxy counts the queries, and holds the fourth image back until the server has been killed.
	var queries atomic.Int64
	var isMidway atomic.Bool
	killed := make(chan struct{})
	toArchive := proxyTo(archive)
	proxy := servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "magpis") {
			isMidway.Store(true)
			<-killed
		} else if r.Method == http.MethodPost {
			queries.Add(1)
		}
		toArchive.ServeHTTP(w, r)
	})

	study := testkit.RepoPath("examples", "study", "study.yaml")
	run := s.Execplan(t, "workflow", "run", study, "--set", "archive="+proxy, "--set", "sextractor="+image).Begin()
	testkit.Eventually(t, "the study is midway", isMidway.Load)
	s.kill()
	close(killed)
	s.start()

	workflow := scenario.FindIdent(run.Expect(0, "COMPLETED", "extract: 6 done", "sources are near a target"))
	summary := summarizeTable(t, s, workflow, "sources.vot")
	if want := " mag\ncfht dss first magpis spitzer ukidss 17 True True\n"; !strings.HasSuffix(summary, want) {
		t.Errorf("astropy says %q, want it to end with %q", summary, want)
	}
	testkit.Equal(t, "the number of jobs", len(s.jobNames()), 6)
	testkit.Equal(t, "the number of queries", queries.Load(), 2)

	// The second example is written in XML.
	oneImage := testkit.RepoPath("examples", "study", "one-image.xml")
	detached := s.Execplan(t, "workflow", "run", "-d", oneImage, "-p", "url="+archive+"/images/ukidss.fits")
	workflow = strings.TrimSpace(detached.Expect(0))
	s.Execplan(t, "workflow", "status", "-f", workflow).Expect(0, "COMPLETED")
	testkit.Equal(t, "astropy's summary", summarizeTable(t, s, workflow, "sources.xml"), "17 mag\n")
}

func TestAWorkflowFromTheCommandLineAndThePortal(t *testing.T) {
	t.Parallel()
	browser.Need(t)
	s := mustServe(t)
	scenario.Analysis(t, s.Planner)

	// The editor starts with an example, which must run as it is.
	tab := browser.New(t).Open(s.url() + "/portal/workflows")
	tab.Press("Write a workflow").Press("Start").AwaitText("completed", "some are in the south", "106.7")

	tab.Open(s.url()+"/portal/compose").Fill("request", "steps:\n- script: println 'hi'")
	tab.Press("Start").AwaitText("Line 2", "Groovy").CheckLayout("compose")
}

// This test is not parallel, because its scripts keep a core busy and must reach their other limits before their time limit.
func TestAScriptIsHeldToItsLimitsAndTheServerIsNot(t *testing.T) {
	s := mustServe(t, noPool)
	wantErrors := map[string]string{
		"while True: pass":                                        "limit of 50000000 steps",
		"x = [0] * 1000000000":                                    "limit of 256 MiB",
		"x = ['a' * 1000000 for _ in range(1000000)]":             "limit of 256 MiB",
		"x = [1]\n    for _ in range(60): x = [x, x]\n    str(x)": "limit of 256 MiB",
		"def f(): f()\n    f()":                                   "recursively",
	}
	for script, want := range wantErrors {
		failure := s.WaitForWorkflowStatus(s.StartWorkflow("steps:\n- script: |\n    "+script), document.Failed).Error
		if !strings.Contains(failure.Text, want) || failure.Line != 3 {
			t.Errorf("%s: got %v, want %q at line 3", script, failure, want)
		}
	}

	// The interpreter counts this endless call as a single step, and it can still be cancelled.
	endless := s.StartWorkflow("steps: {script: 'max(range(1 << 60))'}")
	s.WaitForWorkflowStatus(s.SetWorkflowStatus(endless, document.Cancelled), document.Cancelled)

	withinLimits := s.StartWorkflow(`steps: {script: "x = 'a' * 100000000"}`)
	s.WaitForWorkflowStatus(withinLimits, document.Completed)
}
