package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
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

const mebibyte = 1 << 20

func TestOwnStorage(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	t.Run("volumes", func(t *testing.T) { scenario.Volumes(t, s.Planner) })
	t.Run("storage", func(t *testing.T) { scenario.Storage(t, s.Planner) })
	s.expectNothingLeft()
}

func TestStorageOutsideThePlanner(t *testing.T) {
	bucket := emulatortest.Bucket(t, emulatortest.MiniStack(t))
	s := mustServe(t)
	t.Run("all", func(t *testing.T) { scenario.ExternalStorage(t, s.Planner, bucket) })
	s.expectNothingLeft()
	expectNoSecret(t, readFile(t, filepath.Join(s.data, "execplan.db")))
	expectNoSecret(t, s.command.Err.String())
}

func TestManyResultsComeInPages(t *testing.T) {
	t.Parallel()
	const count = 1050
	s := mustServe(t)
	job := s.runJob(s.Request(fmt.Sprintf("many=/data:%d", count)) + scenario.SavedStorage(""))
	scenario.ExpectCompleted(t, job)
	testkit.Equal(t, "the number of results", job.ResultCount, count)
	testkit.Equal(t, "the number of results in the job's document", len(job.Results), 100)

	page := apitest.Expect[document.ResultList](s.Caller, http.StatusOK, http.MethodGet, job.Href+"/results?page=70", "")
	testkit.Equal(t, "the length of a page", len(page.Results), 100)
	testkit.Equal(t, "the page's first result", page.Results[0].ID, "data/00070")
	scenario.ExpectContains(t, "the link to the next page", page.Next, "page=170")

	xmlPage := s.Do(http.MethodGet, job.Href+"/results", "")
	testkit.Equal(t, "the length of a page in UWS", strings.Count(xmlPage.Body, "<uws:result "), 1000)
	scenario.ExpectContains(t, "the link to the next page in UWS", xmlPage.Header.Get("Link"), "page=1000")

	want := testkit.Tree{}
	for i := range count {
		want[fmt.Sprintf("%05d", i)] = strconv.Itoa(i)
	}
	s.ExpectResults(t, job.Ident, want)
	s.Execplan(t, "ls", job.Ident).Expect(0, "data/01049")
	s.Execplan(t, "get", job.Ident, "--only", "data/00007").Expect(0, "Downloaded 1 file")

	// Deleting the job frees its storage, long before the end of its lifetime.
	s.Do(http.MethodDelete, job.Href, "")
	testkit.Eventually(t, "its files are gone from the disk", func() bool { return len(glob(s.data+"/blobs/*/*/*")) == 0 })
	testkit.Eventually(t, "its folder is gone from the VOSpace", func() bool {
		ls := s.Execplan(t, "ls", "jobs")
		ls.Expect(0)
		return strings.Contains(ls.Printed(), "No files.")
	})
}

func TestAPageOfResultsIsValidUWS(t *testing.T) {
	testkit.Outside(t)
	s := mustServe(t)

	// There are more results than one page holds.
	job := s.runJob(s.Request("many=/data:1001") + scenario.SavedStorage(""))
	scenario.ExpectCompleted(t, job)
	testkit.ValidateXML(t, s.get(job.Href+"/results"), s.get(job.Href))
}

func TestOutputsAreSavedWhateverDies(t *testing.T) {
	t.Parallel()

	t.Run("the server, while the job ends", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Book(s.Request("many=/data:300") + scenario.SavedStorage(""))
		testkit.Eventually(t, "some files are saved", func() bool { return len(glob(s.data+"/blobs/files/*/*")) > 0 })
		s.kill()
		s.start()

		job := s.WaitForEnd(offer.Ident)
		scenario.ExpectCompleted(t, job)
		testkit.Equal(t, "the number of results", job.ResultCount, 300)
		s.Execplan(t, "get", offer.Ident).Expect(0, "Downloaded 300 files")
		s.expectNothingLeft()
	})

	t.Run("the agent, while the job runs", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Book(s.Request("put=/data/a:1", "say=up", "sleep=1h") + scenario.SavedStorage(""))
		s.WaitForLog(offer.Ident, "up")
		agent := containertest.AgentOf(t, s.tasks(), offer.Ident)
		testkit.Check(t, syscall.Kill(agent, syscall.SIGKILL))

		scenario.ExpectEnd(t, s.WaitForEnd(offer.Ident), document.Failed, document.Lost, "")
		s.ExpectResults(t, offer.Ident, testkit.Tree{"a": "1"})
		s.expectNothingLeft()
	})
}

// serveOnSmallDisk starts a server that has one sub-folder of its data folder on a disk of 8 MiB.
func serveOnSmallDisk(t *testing.T, folder string) *server {
	const suite = "the suite on a full disk"
	testkit.NeedPrograms(t, suite, "unshare", "mount")
	testkit.NeedRoot(t, suite)

	const script = `mkdir -p "$0" && mount -t tmpfs -o size=8m none "$0" && exec "$@"`
	s := newServer(t, configFlag(t, "pools: {disk: 100}"))
	s.adjust = func(c *containertest.Command) { inMountNamespace(c, script, filepath.Join(s.data, folder)) }
	return s.start()
}

func TestAFullDiskFailsTheJob(t *testing.T) {
	t.Parallel()

	t.Run("the disk of the tasks", func(t *testing.T) {
		s := serveOnSmallDisk(t, "tasks")
		s.command.AwaitOutput("jobs may find it full")

		largeOutput := s.runJob(s.Request("fill=/data/big:9") + scenario.SavedStorage(""))
		scenario.ExpectEnd(t, largeOutput, document.Failed, document.DiskFull, "is full")
		s.expectNothingLeft()

		site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = w.Write(make([]byte, 9*mebibyte))
		}))
		defer site.Close()
		largeInput := s.runJob(s.Request() + scenario.MountedStorage("r", "http", "url: "+site.URL+"/a"))
		scenario.ExpectEnd(t, largeInput, document.Failed, document.DiskFull, "the disk is full")
		s.expectNothingLeft()
	})

	t.Run("the disk of the saved files", func(t *testing.T) {
		s := serveOnSmallDisk(t, "blobs")
		job := s.runJob(s.Request("fill=/data/big:9") + scenario.SavedStorage(""))
		scenario.ExpectEnd(t, job, document.Failed, document.StageOutFailed, "the planner's disk is full")
	})
}

func TestInputsAreStagedAheadOfABookedStart(t *testing.T) {
	t.Parallel()

	// At this bandwidth, an input of one MiB takes 1,000 seconds to stage.
	s := mustServe(t, configFlag(t, "pools: {bandwidth: 0.001}"))
	s.Execplan(t, "cp", testkit.Tree{"a": strings.Repeat("x", mebibyte)}.Write(t), "vos:in").Expect(0)
	request := s.Request() + scenario.MountedStorage("r", "persistent-storage", "path: in")
	now := time.Now().Truncate(time.Second)

	s.expectRefusal(request+scenario.StartAt(now.Add(time.Minute)), document.TooSoon)

	input := s.Offer(request + scenario.StartAt(now.Add(time.Hour))).Resources.Storage[0].Spec
	testkit.Equal(t, "the input's size in GiB", input.MinSize, 1.0/1024)
	testkit.Equal(t, "the input's path", input.Path, "/local/in")
}

func TestRunWithNoServerLosesNoResults(t *testing.T) {
	t.Parallel()
	s := newServer(t)

	files := testkit.Tree{"one.fits": "1"}
	input := filepath.Join(files.Write(t), "one.fits")
	outDir := t.TempDir()
	containertest.Execplan(t, "run", "--input", input+":/in", "--output-dir", "/out:"+outDir, s.Probe, "--", "copy=/in:/out").Expect(0)
	files.Expect(t, outDir)

	fromRequest := containertest.Execplan(t, "run", "-").WithInput(s.Request("put=/data/a:1") + scenario.SavedStorage(""))
	fromRequest.Expect(0, "Downloaded 1 file")
	testkit.Tree{"data/a": "1"}.Expect(t, glob(fromRequest.Dir + "/results-*")[0])

	// A folder named "a" is in the way of the download, so the command keeps its data folder and says how to get the results.
	blockedDir := testkit.Tree{"a/b": ""}.Write(t)
	blocked := containertest.Execplan(t, "run", "--output-dir", "/out:"+blockedDir, s.Probe, "--", "put=/out/a:1")
	blocked.Expect(125, "The results are kept")
	advice := regexp.MustCompile(`--data (\S+)", and then "execplan get (\w+)`).FindStringSubmatch(blocked.Err.String())
	s.data = advice[1]
	s.start().Execplan(t, "get", advice[2]).Expect(0, "Downloaded 1 file")

	adviceByFlag := map[string]string{
		"--input=plates":        "like plates:/data",
		"--input=none:/in":      "no such file",
		"--output-dir=out:/out": "like /results:out",
		"--output-size=2":       "goes with",
	}
	for flag, want := range adviceByFlag {
		containertest.Execplan(t, "run", flag, s.Probe).Expect(125, want)
	}
}

func TestATerminalShowsProgressBars(t *testing.T) {
	testkit.NeedPrograms(t, "the test of progress bars", "script")
	s := mustServe(t)
	input := testkit.Tree{"a": strings.Repeat("x", 3*mebibyte)}.Write(t)
	line := fmt.Sprintf("%s run --input %s:/in --output-dir /out:out %s -- copy=/in:/out", containertest.Binary(), input, s.Probe)

	// The program "script" gives the command a terminal.
	run := s.Execplan(t)
	run.Path = testkit.Must(exec.LookPath("script"))
	run.Args = []string{"script", "--quiet", "--return", "--command", line, os.DevNull}
	run.Expect(0, "Uploading 100% |", "Downloading 100% |", "3.0/3.0 MiB")
}

func TestAWorkflowThroughAForeignVOSpace(t *testing.T) {
	t.Parallel()
	first := mustServe(t)
	second := mustServe(t)
	cavern := caverntest.New(t)

	// The example has no key for a token, so the endpoint's text adds one on the next line.
	endpointAndToken := cavern.URL + "\n        token: " + caverntest.Token
	handover := scenario.Handover{Endpoint: endpointAndToken, Path: "/home/step-a/results", Lifetime: 8 * time.Second}
	stepB := second.Book(second.StepRequest("step-b", "", handover, "tree=/inputs"))
	stepA := first.Book(first.StepRequest("step-a", stepB.Triggers[0].Spec.Endpoint, handover, "put=/results/deep/a (1).txt:1"))

	// While its server is down, nothing deletes step-a's results, however long step-b takes.
	testkit.Eventually(t, "step-b is triggered", func() bool { return !second.Job(stepB.Ident).Triggered.IsZero() })
	first.kill()
	scenario.ExpectCompleted(t, second.WaitForEnd(stepB.Ident))
	testkit.Equal(t, "the files that step-b saw", second.Logs(stepB.Ident), testkit.Tree{"deep/a (1).txt": "1"}.Listing())

	// The restarted server still knows when to delete them.
	first.start()
	scenario.AwaitDeletion(first.Caller, stepA.Ident)
	testkit.Tree{"home/": ""}.Expect(t, cavern.Dir)
}

func TestAJobReadsWhatAnotherRegisteredInRucio(t *testing.T) {
	dataset := ruciotest.New(t).Spec + ", name: night-1"
	s := mustServe(t)

	writer := s.runJob(s.Request("put=/data/M 31/a.cat:1") + scenario.MountedStorage("rw", "rucio-storage", dataset+", minlifetime: 1D"))
	scenario.ExpectCompleted(t, writer)
	testkit.Equal(t, "the number of results", len(writer.Results), 1)

	reader := s.runJob(s.Request("tree=/data") + scenario.MountedStorage("r", "rucio-storage", dataset))
	scenario.ExpectCompleted(t, reader)
	testkit.Equal(t, "the files that the reader saw", s.Logs(reader.Ident), testkit.Tree{"M 31/a.cat": "1"}.Listing())
}

func TestTheSExtractorExampleReturnsItsCatalogue(t *testing.T) {
	const suite = "the SExtractor example"
	testkit.NeedPrograms(t, suite, "source-extractor")
	image := testkit.NeedTool(t, suite, "apt-get", "astroquery/ukidss/tests/data/image.fits")
	s := mustServe(t)

	outDir := t.TempDir()
	example := exec.CommandContext(t.Context(), "go", "run", "./examples/sextractor", containertest.Binary(), image, outDir)
	example.Dir = testkit.RepoPath()
	example.Env = append(os.Environ(), "EXECPLAN_PLANNER="+s.url())
	scenario.Output(t, example)

	// A source's line starts with its number, its right ascension and its declination.
	sourceLine := regexp.MustCompile(`(?m)^ +\d+ +\d+\.\d+ +[-+]\d+\.\d+ `)
	catalogue := readFile(t, filepath.Join(outDir, "sources.cat"))
	if sources := sourceLine.FindAllString(catalogue, -1); len(sources) != 17 {
		t.Errorf("got %d sources, want 17:\n%s", len(sources), catalogue)
	}
}

func TestEachUserHasAnAreaOfTheirOwn(t *testing.T) {
	t.Parallel()
	users := writeFile(t, apitest.Htpasswd("vera", "ada"))
	policy := configFlag(t, "policy: [{user: ada, admin: true, storage: 1MiB}]")
	s := mustServe(t, "--users", users, "--trust-users", "--allow-net", "127.0.0.0/8", policy)
	execplanAs := func(name, command string, args ...string) *containertest.Command {
		return s.Execplan(t, append([]string{command, "--user", name + ":" + apitest.Password}, args...)...)
	}

	outDir := t.TempDir()
	largeDir := testkit.Tree{"a": strings.Repeat("x", 2*mebibyte)}.Write(t)
	execplanAs("vera", "run", "--input", largeDir+":/in", "--output-dir", "/out:"+outDir, s.Probe, "--", "put=/out/b:hers").Expect(0)
	testkit.Tree{"b": "hers"}.Expect(t, outDir)
	execplanAs("vera", "ls", "/vera").Expect(0, "jobs/")
	execplanAs("vera", "quota").Expect(0, "GiB of VOSpace", "of 250")

	s.Execplan(t, "ls", "/vera").Expect(1, "needs you to sign in", "execplan login")
	execplanAs("ada", "ls", "/vera").Expect(1, "outside your area, which is /ada")
	execplanAs("ada", "cp", largeDir, "vos:").Expect(1, "QuotaExceeded")
	execplanAs("ada", "run", "--output-dir", "/out:"+outDir, s.Probe).Expect(125, "--output-size: your VOSpace has")

	// An administrator sees another user's job, but not its files.
	verasJob := scenario.FindIdent(execplanAs("ada", "jobs", "--all").Expect(0))
	execplanAs("ada", "get", verasJob).Expect(1, "PermissionDenied")
}
