package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// exitBrokenPipe is the exit code of "execplan run" when nobody reads its standard output.
const exitBrokenPipe = 141

// closedPipe returns the writing end of a pipe whose reader is gone.
func closedPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	testkit.Check(t, err)
	testkit.Check(t, reader.Close())
	t.Cleanup(func() { _ = writer.Close() })
	return writer
}

func TestRunNeedsNoServerAndWorksBesideOne(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	endless := containertest.Execplan(t, "run", "--data", s.data, s.Probe, "--", "polite", "say=first is up", "sleep=1h").Begin()
	endless.AwaitOutput("first is up")

	quiet := containertest.Execplan(t, "run", "--quiet", s.Probe, "--", "say=hello", "pid")
	testkit.Equal(t, "the standard output", quiet.Expect(0), "hello\npid 1\n")
	if stderr := quiet.Err.String(); strings.Contains(stderr, "Running") {
		t.Errorf("with --quiet, the command told of its progress: %q", stderr)
	}

	fromFile := containertest.Execplan(t, "run", "--data", s.data, "job.yaml")
	testkit.Check(t, os.WriteFile(filepath.Join(fromFile.Dir, "job.yaml"), []byte(s.Request("exit=3")), 0o600))
	fromFile.Expect(3)

	testkit.Check(t, endless.Process.Signal(os.Interrupt))
	endless.Expect(130, "got terminated", "CANCELLED")
	if left := testkit.Must(os.ReadDir(filepath.Join(s.data, "runs"))); len(left) > 0 {
		t.Errorf("got %v, want nothing left of the runs", left)
	}
}

func TestRunStopsTheJobWhenNobodyReadsItsOutput(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	run := s.Execplan(t, "run", s.Probe, "--", "say=unread", "sleep=1h")
	run.Stdout = closedPipe(t)
	run.Expect(exitBrokenPipe)
	s.expectNothingLeft()
}

func TestAQuietRunSaysNothingOfAnAcceptThatItRepeats(t *testing.T) {
	t.Parallel()
	s := mustServe(t)

	// This proxy fails the first accept.
	var accepts atomic.Int32
	toServer := proxyTo(s.url())
	proxy := apitest.NewReceiver(t)
	proxy.SetHandler(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/offers/") && accepts.Add(1) == 1 {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		toServer.ServeHTTP(w, r)
	})

	run := containertest.Execplan(t, "run", "--quiet", "--planner", proxy.URL, s.Probe, "--", "say=hello")
	run.Expect(0)
	testkit.Equal(t, "all that was printed", run.Printed(), "hello\n")
	testkit.Equal(t, "the number of accepts", accepts.Load(), 2)
}

func TestMistakesOnTheCommandLineGetAdvice(t *testing.T) {
	t.Parallel()

	// "execplan run" exits with 125 for its own failures, because the lower codes are the job's.
	mistakes := []struct {
		line       string
		wantCode   int
		wantAdvice string
	}{
		{"run busybox echo hi", 125, "put -- between the image and its command"},
		{"run --bogus", 125, "unknown flag"},
		{"run", 125, "usage: execplan run"},
		{"run missing.yaml", 125, "missing.yaml: no such file"},
		{"run --cores 2 job.yaml", 125, "--cores goes with an image"},
		{"run --planner 127.0.0.1:1 --data d busybox", 125, "is for a run on this machine"},
		{"status", 1, "usage: execplan status JOB"},
		{"jobs -o xml", 1, "must be one of table, yaml, json"},
		{"jobs --planner 127.0.0.1:1 --planner 127.0.0.1:2", 1, "several planners"},
		{"status http://127.0.0.1:1/elsewhere/x", 1, "not the URL of one of a planner's jobs or offers"},
	}
	for _, mistake := range mistakes {
		containertest.Execplan(t, strings.Fields(mistake.line)...).Expect(mistake.wantCode, mistake.wantAdvice)
	}

	stopped := serveOnFixedPort(t, noPool)
	stopped.kill()
	for _, command := range []string{"jobs", "ls"} {
		stopped.Execplan(t, command).Expect(1, "does not answer", `Start one with "execplan serve"`)
	}

	containertest.Execplan(t, "--version").Expect(0, "execplan version ")
	containertest.Execplan(t, "completion", "bash").Expect(0, "__start_execplan")
}

func TestTheDemo(t *testing.T) {
	t.Parallel()
	needContainers(t)
	output := runInCheckout(t, "go", "run", "./examples/demo", containertest.Binary(), "--runner=builtin")
	scenario.ExpectContains(t, "the demo's output", output, "sqrt(2) = 1.41421356237309 ")
}

func TestAReleaseWorksOutsideTheCheckout(t *testing.T) {
	const suite = "the test of a release"
	const version = "1.2.3"
	python := testkit.Python(t, suite)
	wheels := testkit.NeedTool(t, suite, "python3 with venv", "wheels")
	s := mustServe(t)

	dir := t.TempDir()
	runInCheckout(t, "make", "dist", "DIST="+dir, "VERSION="+version, "PLATFORMS=linux/"+runtime.GOARCH)
	run := func(program string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir = dir
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "PIP_NO_INDEX=1", "PIP_DISABLE_PIP_VERSION_CHECK=1"}
		return scenario.Output(t, cmd)
	}

	t.Log("The archive has the program, the manual and the licences.")
	release := filepath.Join(dir, "execplan-"+version+"-linux-"+runtime.GOARCH)
	run("sha256sum", "-c", "SHA256SUMS")
	run("tar", "xzf", release+".tar.gz")
	if readFile(t, filepath.Join(release, "docs", "api.md")) == "" {
		t.Error("docs/api.md is empty")
	}
	scenario.ExpectContains(t, "the list of licences", readFile(t, filepath.Join(release, "THIRD-PARTY-LICENSES")), "runc")

	execplan := filepath.Join(release, "execplan")
	scenario.ExpectContains(t, "the version", run(execplan, "--version"), " "+version+"\n")
	scenario.ExpectContains(t, "a run's output", run(execplan, "run", "--runner=builtin", s.Probe, "--", "say=released"), "\nreleased\n")

	t.Log("The wheel installs into an empty environment, and runs the first example of its README.")
	cleanPython := filepath.Join(dir, "clean", "bin", "python")
	run(python, "-m", "venv", "--without-pip", "clean")
	run(python, "-m", "pip", "--python", cleanPython, "install", "--find-links", ".", "--find-links", wheels, "execplan")
	testkit.Equal(t, "the number of py.typed files", len(glob(dir+"/clean/lib/*/site-packages/execplan/py.typed")), 1)

	useProbe := strings.NewReplacer("http://127.0.0.1:8080", s.url(), "busybox", s.Probe, `"echo", "hello"`, `"say=hello"`)
	example := useProbe.Replace(testkit.CodeBlocks("python/README.md", "python")[0])
	scenario.ExpectContains(t, "the example's output", run(cleanPython, "-c", example), "hello\n")
}
