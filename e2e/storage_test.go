package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/ruciotest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func TestOwnStorage(t *testing.T) {
	s := mustServe(t)
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, s.Planner) })
	t.Run("storage", func(t *testing.T) { scenario.Storage(t, s.Planner) })
	s.expectNothingLeft()
}

func TestStorageOutsideThePlanner(t *testing.T) {
	s, bucket := mustServe(t), emulatortest.Bucket(t, emulatortest.MiniStack(t))
	t.Run("all", func(t *testing.T) { scenario.Outside(t, s.Planner, bucket) })
	s.expectNothingLeft()
	if stored := testkit.Must(os.ReadFile(filepath.Join(s.data, "execplan.db"))); strings.Contains(string(stored)+s.command.Err.String(), "marker-secret") {
		t.Error("a storage credential is in the store or the log")
	}
}

func TestManyResultsComeInPages(t *testing.T) {
	s, want := mustServe(t), testkit.Tree{}
	for i := range 1050 {
		want[fmt.Sprintf("%05d", i)] = fmt.Sprint(i)
	}
	j := s.Ended(s.Book(s.Request("many=/data:1050") + scenario.Saved("")).Ident)
	second := apitest.Expect[document.ResultList](s.Caller, http.StatusOK, http.MethodGet, j.Href+"/results?page=70", "")
	if j.ResultCount != 1050 || len(j.Results) != 100 || len(second.Results) != 100 || second.Results[0].ID != "data/00070" || !strings.Contains(second.Next, "page=170") {
		t.Fatalf("got %s (%+v) with %d of %d results, and the page %.200v", j.Status, j.Reason, len(j.Results), j.ResultCount, second)
	}
	asXML := s.Do(http.MethodGet, j.Href+"/results", "")
	if testkit.ValidateXML(t, asXML.Body, s.Do(http.MethodGet, j.Href, "").Body); strings.Count(asXML.Body, "<uws:result ") != 1000 || !strings.Contains(asXML.Header.Get("Link"), "page=1000") {
		t.Errorf("UWS has %d results, and the link %q", strings.Count(asXML.Body, "<uws:result "), asXML.Header.Get("Link"))
	}
	s.ExpectResults(t, j.Ident, want)
	s.Execplan(t, "ls", j.Ident).Expect(0, "data/01049")
	s.Execplan(t, "get", j.Ident, "--only", "data/00007").Expect(0, "Downloaded 1 file")

	// Deleting the job frees its storage, long before the end of its lifetime.
	s.Do(http.MethodDelete, j.Href, "")
	testkit.Eventually(t, "its files are gone from the disk", func() bool { return len(testkit.Must(filepath.Glob(s.data+"/blobs/*/*/*"))) == 0 })
	s.Execplan(t, "ls", "jobs").Expect(0, "No files.")
}

func TestOutputsAreSavedWhateverDies(t *testing.T) {
	s := mustServe(t)
	t.Run("the server, while the job ends", func(t *testing.T) {
		door := apitest.NewDoor(t)
		o := s.Book(s.Request("many=/data:300", door.Step) + scenario.Saved(""))
		door.Await(t)
		door.Open()
		testkit.Eventually(t, "some are saved", func() bool { return len(testkit.Must(filepath.Glob(s.data+"/blobs/files/*/*"))) > 0 })
		s.kill()
		if j := s.start().Ended(o.Ident); j.Status != document.Completed || j.ResultCount != 300 {
			t.Fatalf("got %s (%+v) with %d results", j.Status, j.Reason, j.ResultCount)
		}
		s.Execplan(t, "get", o.Ident).Expect(0, "Downloaded 300 files")
	})
	t.Run("the agent, while the job runs", func(t *testing.T) {
		o := s.Book(s.Request("put=/data/a:1", "say=up", "sleep=1h") + scenario.Saved(""))
		s.AwaitLog(o.Ident, "up")
		testkit.Check(t, syscall.Kill(containertest.AgentOf(t, s.tasks(), o.Ident), syscall.SIGKILL))
		if j := s.Ended(o.Ident); j.Reason.Code != document.Lost {
			t.Errorf("got %s (%+v)", j.Status, j.Reason)
		}
		s.ExpectResults(t, o.Ident, testkit.Tree{"a": "1"})
	})
	s.expectNothingLeft()
}

// onSmallDisk starts a server whose folder of that name is on a disk of 8 MiB, in a mount namespace of its own.
func onSmallDisk(t *testing.T, folder string) *server {
	testkit.NeedRoot(t, "the suite on a full disk")
	s := newServer(t, configFile(t, "pools: {disk: 100}"))
	s.adjust = func(c *containertest.Command) {
		c.Path = testkit.Must(exec.LookPath("unshare"))
		c.Args = append([]string{"unshare", "--mount", "sh", "-c", `mkdir -p "$0" && mount -t tmpfs -o size=8m none "$0" && exec "$@"`, filepath.Join(s.data, folder)}, c.Args...)
	}
	return s.start()
}

func TestAFullDiskFailsTheJob(t *testing.T) {
	expect := func(s *server, request string, code document.Code, text string) {
		t.Helper()
		if j := s.Ended(s.Book(request).Ident); j.Status != document.Failed || j.Reason.Code != code || !strings.Contains(j.Reason.Text, text) {
			t.Errorf("%s\ngot %s (%+v), want %s and %q", request, j.Status, j.Reason, code, text)
		}
	}
	large := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 9<<20)) }))
	defer large.Close()

	s := onSmallDisk(t, "tasks")
	s.command.AwaitOutput("jobs may find it full")
	expect(s, s.Request("fill=/data/big:9")+scenario.Saved(""), document.DiskFull, "is full")
	s.expectNothingLeft()
	expect(s, s.Request()+scenario.Mounted("r", "http", "url: "+large.URL+"/a"), document.DiskFull, "the disk is full")
	s.expectNothingLeft()

	s = onSmallDisk(t, "blobs")
	expect(s, s.Request("fill=/data/big:9")+scenario.Saved(""), document.StageOut, "the planner's disk is full")
}

func TestInputsAreStagedAheadOfABookedStart(t *testing.T) {
	s, start := mustServe(t, configFile(t, "pools: {bandwidth: 0.001}")), time.Now().Add(time.Hour).Truncate(time.Second)
	s.Execplan(t, "cp", testkit.Tree{"a": strings.Repeat("x", 1<<20)}.Write(t), "vos:in").Expect(0)
	request := s.Request() + scenario.Mounted("r", "persistent-storage", "path: in")
	if got := s.Plan(request + "datetime: {start: " + time.Now().Add(time.Minute).UTC().Format(time.RFC3339) + "}"); len(got.Reasons) == 0 || got.Reasons[0].Code != document.TooSoon {
		t.Errorf("with 1,000 seconds of staging to do in a minute: got %+v", got)
	}
	if got := s.Offer(request + "datetime: {start: " + start.UTC().Format(time.RFC3339) + "}").Resources.Storage[0].Spec; got.MinSize != 1.0/1024 || got.Path != "/local/in" {
		t.Errorf("got %+v", got)
	}
}

func TestRunWithNoServerLosesNoResults(t *testing.T) {
	s, out := newServer(t), t.TempDir()
	in := filepath.Join(testkit.Tree{"one.fits": "1"}.Write(t), "one.fits")
	containertest.Execplan(t, "run", "--input", in+":/in", "--output-dir", "/out:"+out, s.Probe, "--", "copy=/in:/out").Expect(0)
	testkit.Tree{"one.fits": "1"}.Expect(t, out)

	run := containertest.Execplan(t, "run", "-")
	run.Stdin = strings.NewReader(s.Request("put=/data/a:1") + scenario.Saved(""))
	run.Expect(0, "Downloaded 1 file")
	testkit.Tree{"data/a": "1"}.Expect(t, testkit.Must(filepath.Glob(run.Dir + "/results-*"))[0])

	// A folder is in the way of the download, so the command keeps its planner's data.
	blocked := containertest.Execplan(t, "run", "--output-dir", "/out:"+testkit.Tree{"a/b": ""}.Write(t), s.Probe, "--", "put=/out/a:1")
	blocked.Expect(125, "The results are kept")
	kept := regexp.MustCompile(`--data (\S+)", and then "execplan get (\w+)`).FindStringSubmatch(blocked.Err.String())
	s.data = kept[1]
	s.start().Execplan(t, "get", kept[2]).Expect(0, "Downloaded 1 file")

	for flag, advice := range map[string]string{"--input=plates": "like plates:/data", "--input=none:/in": "no such file", "--output-dir=out:/out": "like /results:out", "--output-size=2": "goes with"} {
		containertest.Execplan(t, "run", flag, s.Probe).Expect(125, advice)
	}
}

func TestATerminalShowsProgressBars(t *testing.T) {
	testkit.NeedPrograms(t, "the test of progress bars", "script")
	s, dir := mustServe(t), testkit.Tree{"a": strings.Repeat("x", 3<<20)}.Write(t)
	run := s.Execplan(t)
	line := fmt.Sprintf("%s run --input %s:/in --output-dir /out:out %s -- copy=/in:/out", containertest.Binary(), dir, s.Probe)
	run.Path, run.Args = testkit.Must(exec.LookPath("script")), []string{"script", "--quiet", "--return", "--command", line, os.DevNull}
	run.Expect(0, "Uploading 100% |", "Downloading 100% |", "3.0/3.0 MiB")
}

func TestAWorkflowThroughAForeignVOSpace(t *testing.T) {
	first, second, vault := mustServe(t), mustServe(t), caverntest.New(t)
	via := scenario.Handover{Endpoint: vault.URL + "\n        token: " + caverntest.Token, Path: "/home/step-a/results", Lifetime: 3 * time.Second}
	b := second.Book(second.Step("step-b", "", via, "tree=/inputs"))
	a := first.Book(first.Step("step-a", b.Triggers[0].Spec.Endpoint, via, "put=/results/deep/a (1).txt:1"))
	if j := second.Ended(b.Ident); j.Status != document.Completed || second.Logs(b.Ident) != (testkit.Tree{"deep/a (1).txt": "1"}).Listing() {
		t.Errorf("got %s (%+v) with %q", j.Status, j.Reason, second.Logs(b.Ident))
	}
	first.kill() // the lifetime outlasts the server
	scenario.Deleted(first.start().Caller, a.Ident)
	testkit.Tree{"home/": ""}.Expect(t, vault.Dir)
}

func TestAJobReadsWhatAnotherRegisteredInRucio(t *testing.T) {
	s, dataset := mustServe(t), ruciotest.New(t).Spec+", name: night-1"
	writer := s.Ended(s.Book(s.Request("put=/data/M 31/a.cat:1") + scenario.Mounted("rw", "rucio-storage", dataset+", minlifetime: 1D")).Ident)
	reader := s.Ended(s.Book(s.Request("tree=/data") + scenario.Mounted("r", "rucio-storage", dataset)).Ident)
	if got := s.Logs(reader.Ident); writer.Status != document.Completed || len(writer.Results) != 1 || got != (testkit.Tree{"M 31/a.cat": "1"}).Listing() {
		t.Errorf("the writer got %+v with %+v; the reader %+v with %q", writer.Reason, writer.Results, reader.Reason, got)
	}
}

func TestTheSExtractorExampleReturnsItsCatalogue(t *testing.T) {
	const suite = "the SExtractor example"
	testkit.NeedPrograms(t, suite, "source-extractor")
	s, fits, out := mustServe(t), emulatortest.NeedTool(t, suite, "apt-get", "astroquery/ukidss/tests/data/image.fits"), t.TempDir()
	example := exec.Command("go", "run", "./examples/sextractor", containertest.Binary(), fits, out)
	example.Dir, example.Env = testkit.Checkout(), append(os.Environ(), "EXECPLAN_PLANNER="+s.Caller.URL)
	if said, err := example.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, said)
	}
	catalogue := string(testkit.Must(os.ReadFile(filepath.Join(out, "sources.cat"))))
	if sources := regexp.MustCompile(`(?m)^ +\d+ +\d+\.\d+ +[-+]\d+\.\d+ `).FindAllString(catalogue, -1); len(sources) != 17 {
		t.Errorf("got %d sources, want 17:\n%s", len(sources), catalogue)
	}
}

func TestEachUserHasAnAreaOfTheirOwn(t *testing.T) {
	users := filepath.Join(testkit.Tree{"users": apitest.Htpasswd("vera", "ada")}.Write(t), "users")
	s := mustServe(t, "--users", users, "--trust-users", "--allow-net", "127.0.0.0/8", configFile(t, "policy: [{user: ada, admin: true, storage: 1MiB}]"))
	as := func(name string, args ...string) *containertest.Command {
		return s.Execplan(t, append([]string{args[0], "--user", name + ":" + apitest.Password}, args[1:]...)...)
	}
	out, large := t.TempDir(), testkit.Tree{"a": strings.Repeat("x", 2<<20)}.Write(t)
	as("vera", "run", "--input", large+":/in", "--output-dir", "/out:"+out, s.Probe, "--", "put=/out/b:hers").Expect(0)
	testkit.Tree{"b": "hers"}.Expect(t, out)
	as("vera", "ls", "/vera").Expect(0, "jobs/")
	as("vera", "quota").Expect(0, "GiB of VOSpace", "of 250")

	s.Execplan(t, "ls", "/vera").Expect(1, "needs you to sign in", "execplan login")
	as("ada", "ls", "/vera").Expect(1, "outside your area, which is /ada")
	as("ada", "cp", large, "vos:").Expect(1, "QuotaExceeded")
	as("ada", "run", "--output-dir", "/out:"+out, s.Probe).Expect(125, "--output-size: your VOSpace has")
	ident := regexp.MustCompile(`[a-z2-7]{26}`).FindString(as("ada", "jobs", "--all").Expect(0))
	as("ada", "get", ident).Expect(1, "PermissionDenied")
}
