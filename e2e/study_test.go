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
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

// serveArchive does what "make archive" does, and returns the archive's URL and SExtractor's image.
func serveArchive(t *testing.T) (archive, image string) {
	const suite = "the example of a study"
	testkit.NeedPrograms(t, suite, "source-extractor")
	program, said := filepath.Join(t.TempDir(), "study"), &testkit.Buffer{}
	testkit.Must(exec.Command("go", "build", "-o", program, testkit.Checkout("examples", "study")).Output())
	serving := exec.Command(program, testkit.Python(t, suite), testkit.Checkout("examples", "study", "archive.py"), emulatortest.NeedTool(t, suite, "apt-get", "astroquery"))
	serving.Stdout = said
	testkit.Check(t, serving.Start())
	t.Cleanup(func() { _ = serving.Process.Signal(os.Interrupt); _ = serving.Wait() })
	command := regexp.MustCompile(`execplan workflow run examples/study/study.yaml --set archive=(\S+) --set sextractor=(\S+)\n`)
	testkit.Eventually(t, "the archive is up", func() bool { return command.MatchString(said.String()) })
	m := command.FindStringSubmatch(said.String())
	return m[1], m[2]
}

const readByAstropy = `
import sys
from astropy.coordinates import SkyCoord
from astropy.io import votable
t = votable.parse_single_table(sys.argv[1], verify="exception").to_table()
print(len(t), t["MAG_AUTO"].unit)
if "near" in t.colnames:
    near = SkyCoord(t["ALPHA_J2000"], t["DELTA_J2000"]).separation(SkyCoord(83.63321, 22.01446, unit="deg")).arcmin < 2
    print(*sorted(set(t["image"])), sum(t["image"] == "ukidss"), near.any(), all(near == (t["near"] == "MESSIER 001")))
`

func (s *server) readResult(t *testing.T, ident, name string) string {
	get := s.Execplan(t, "workflow", "get", ident)
	get.Expect(0)
	said, err := exec.Command(testkit.Python(t, "astropy"), "-c", readByAstropy, filepath.Join(get.Dir, name)).CombinedOutput()
	if err != nil {
		t.Errorf("astropy: %v", err)
	}
	return string(said)
}

func TestTheStudyRunsOnRealDataAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	archive, image := serveArchive(t)
	s := settled(t, configFile(t, "registry: {resources: {key: sextractor, title: SExtractor, standard: '"+flowdoc.ToolStandard+"', url: '"+archive+"/tool.yaml'}}"))

	// The fourth image is held back until the planner has been killed.
	reached, killed, queries := make(chan struct{}, 100), make(chan struct{}), atomic.Int64{}
	proxy := outbound.Whole(httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(archive))))
	front := servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "magpis") {
			reached <- struct{}{}
			<-killed
		} else if r.Method == http.MethodPost {
			queries.Add(1)
		}
		proxy.ServeHTTP(w, r)
	})
	run := s.Execplan(t, "workflow", "run", testkit.Checkout("examples", "study", "study.yaml"), "--set", "archive="+front, "--set", "sextractor="+image).Begin()
	testkit.Eventually(t, "it is midway", func() bool { return len(reached) > 0 })
	s.kill()
	close(killed)
	s.start()
	ident := regexp.MustCompile(`[a-z2-7]{26}`).FindString(run.Expect(0, "COMPLETED", "extract: 6 done", "sources are near a target"))
	if got, jobs := s.readResult(t, ident, "sources.vot"), s.jobNames(); !strings.HasSuffix(got, " mag\ncfht dss first magpis spitzer ukidss 17 True True\n") || len(jobs) != 6 || queries.Load() != 2 {
		t.Errorf("astropy says %s\nafter %d queries and the jobs %q", got, queries.Load(), jobs)
	}

	paper := s.Execplan(t, "workflow", "run", "-d", testkit.Checkout("examples", "study", "one-image.xml"), "-p", "url="+archive+"/images/ukidss.fits")
	ident = strings.TrimSpace(paper.Expect(0))
	s.Execplan(t, "workflow", "status", "-f", ident).Expect(0, "COMPLETED")
	if got := s.readResult(t, ident, "sources.xml"); got != "17 mag\n" {
		t.Errorf("astropy says %s", got)
	}
}

func TestAWorkflowFromTheCommandLineAndThePortal(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	scenario.Analysis(t, s.Planner)
	tab := browser.New(t).Open(s.Caller.URL+"/portal/workflows").Press("Write a workflow").Press("Start").See("completed", "some are in the south", "106.7")
	tab.Open(s.Caller.URL+"/portal/compose").Fill("request", "steps:\n- script: println 'hi'").Press("Start").See("Line 2", "Groovy").Look("compose")
}

func TestAScriptIsHeldToItsLimitsAndTheServerIsNot(t *testing.T) {
	t.Parallel()
	s := mustServe(t, "--cores=0")
	for code, want := range map[string]string{
		"while True: pass":                                        "limit of 50000000 steps",
		"x = [0] * 1000000000":                                    "limit of 256 MiB",
		"x = ['a' * 1000000 for _ in range(1000000)]":             "limit of 256 MiB",
		"x = [1]\n    for _ in range(60): x = [x, x]\n    str(x)": "limit of 256 MiB",
		"def f(): f()\n    f()":                                   "recursively",
	} {
		if w := s.Finish(s.Start("steps:\n- script: |\n    "+code), document.Failed); !strings.Contains(w.Error.Text, want) || w.Error.Line != 3 {
			t.Errorf("%s: got %v", code, w.Error)
		}
	}
	w := s.Start("steps: {script: 'max(range(1 << 60))'}") // which is one step
	s.Finish(s.Steer(w, document.Cancelled), document.Cancelled)
	s.Finish(s.Start("steps: {script: \"x = 'a' * 100000000\"}"), document.Completed)
}
