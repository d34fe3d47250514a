package e2e

import (
	"errors"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestRunNeedsNoServerAndWorksBesideOne(t *testing.T) {
	s := mustServe(t)
	first := containertest.Execplan(t, "run", "--data", s.data, s.Probe, "--", "polite", "say=first is up", "sleep=1h").Begin()
	first.AwaitOutput("first is up")

	second := containertest.Execplan(t, "run", "--quiet", s.Probe, "--", "say=hello", "pid")
	if got := second.Expect(0); got != "hello\npid 1\n" || strings.Contains(second.Err.String(), "Running") {
		t.Errorf("got %q and %q, want only the job's output", got, &second.Err)
	}
	fromFile := containertest.Execplan(t, "run", "--data", s.data, "job.yaml")
	testkit.Check(t, os.WriteFile(filepath.Join(fromFile.Dir, "job.yaml"), []byte(s.Request("exit=3")), 0o600))
	fromFile.Expect(3)

	testkit.Check(t, first.Process.Signal(os.Interrupt))
	first.Expect(130, "got terminated", "CANCELLED")
	if left := testkit.Must(os.ReadDir(filepath.Join(s.data, "runs"))); len(left) > 0 {
		t.Errorf("got %v, want nothing left of the runs", left)
	}
}

func TestRunStopsTheJobWhenNobodyReadsItsOutput(t *testing.T) {
	s := mustServe(t)
	run := s.Execplan(t, "run", s.Probe, "--", "say=unread", "sleep=1h")
	run.Stdout = closedPipe(t)
	run.Expect(141)
	s.expectNothingLeft()
}

func closedPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	testkit.Check(t, errors.Join(err, reader.Close()))
	t.Cleanup(func() { _ = writer.Close() })
	return writer
}

func TestAQuietRunSaysNothingOfAnAcceptThatItRepeats(t *testing.T) {
	s, front := mustServe(t), apitest.NewReceiver(t)
	proxy := outbound.Whole(httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(s.Caller.URL))))
	var accepts atomic.Int32
	front.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/offers/") && accepts.Add(1) == 1 {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		proxy.ServeHTTP(w, r)
	})
	run := containertest.Execplan(t, "run", "--quiet", "--planner", front.URL, s.Probe, "--", "say=hello")
	if got := run.Expect(0) + run.Err.String(); got != "hello\n" || accepts.Load() != 2 {
		t.Errorf("got %q after %d accepts", got, accepts.Load())
	}
}

func TestMistakesOnTheCommandLineGetAdvice(t *testing.T) {
	for want, args := range map[string][]string{
		"put -- between the image and its command": {"run", "busybox", "echo", "hi"},
		"unknown flag":                                     {"run", "--bogus"},
		"usage: execplan run":                              {"run"},
		"missing.yaml: no such file":                       {"run", "missing.yaml"},
		"--cores goes with an image":                       {"run", "--cores", "2", "job.yaml"},
		"is for a run on this machine":                     {"run", "--planner", "127.0.0.1:1", "--data", "d", "busybox"},
		"usage: execplan status JOB":                       {"status"},
		"must be one of table, yaml, json":                 {"jobs", "-o", "xml"},
		"several planners":                                 {"jobs", "--planner", "127.0.0.1:1", "--planner", "127.0.0.1:2"},
		"not the URL of one of a planner's jobs or offers": {"status", "http://127.0.0.1:1/elsewhere/x"},
	} {
		code := 1
		if args[0] == "run" {
			code = 125
		}
		containertest.Execplan(t, args...).Expect(code, want)
	}

	s := mustServe(t, "--cores=0")
	s.kill()
	for _, command := range []string{"jobs", "ls"} {
		s.Execplan(t, command).Expect(1, "does not answer", `Start one with "execplan serve"`)
	}
	containertest.Execplan(t, "--version").Expect(0, "execplan version ")
	containertest.Execplan(t, "completion", "bash").Expect(0, "__start_execplan")
}

func inCheckout(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = testkit.Checkout()
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, said)
	}
	return string(said)
}

func TestTheDemo(t *testing.T) {
	mustServe(t) // which checks that a container can run here
	if got := inCheckout(t, "go", "run", "./examples/demo", containertest.Binary(), "--runner=builtin"); !strings.Contains(got, "sqrt(2) = 1.41421356237309 ") {
		t.Errorf("got:\n%s", got)
	}
}

func TestAReleaseWorksOutsideTheCheckout(t *testing.T) {
	s, dir, host := mustServe(t), t.TempDir(), "linux-"+runtime.GOARCH
	tools := testkit.Python(t, "the test of a release")
	inCheckout(t, "make", "dist", "DIST="+dir, "VERSION=1.2.3", "PLATFORMS=linux/"+runtime.GOARCH)
	run := func(program string, args ...string) string {
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "PIP_NO_INDEX=1", "PIP_DISABLE_PIP_VERSION_CHECK=1"}
		return scenario.Output(t, cmd)
	}
	run("sh", "-ec", "sha256sum -c SHA256SUMS; for archive in *.tar.gz; do tar xzf $archive; done; cd execplan-1.2.3-"+host+"; test -s docs/api.md; grep -q runc THIRD-PARTY-LICENSES")
	execplan := filepath.Join(dir, "execplan-1.2.3-"+host, "execplan")
	if got := run(execplan, "--version") + run(execplan, "run", "--runner=builtin", s.Probe, "--", "say=released"); !strings.Contains(got, " 1.2.3\n") || !strings.Contains(got, "\nreleased\n") {
		t.Errorf("got %s", got)
	}

	clean := filepath.Join(dir, "clean", "bin", "python")
	run(tools, "-m", "venv", "--without-pip", "clean")
	run(tools, "-m", "pip", "--python", clean, "install", "--find-links", ".", "--find-links", testkit.Checkout(".tools", "wheels"), "execplan")
	example := strings.NewReplacer("http://127.0.0.1:8080", s.Caller.URL, "busybox", s.Probe, `"echo", "hello"`, `"say=hello"`).Replace(testkit.Examples("python/README.md", "python")[0])
	if got := run(clean, "-c", example); !strings.Contains(got, "hello\n") || len(testkit.Must(filepath.Glob(dir+"/clean/lib/*/site-packages/execplan/py.typed"))) != 1 {
		t.Errorf("got %q", got)
	}
}

func TestOutsideClients(t *testing.T) {
	python, s := testkit.Python(t, "the pyvo suite"), mustServe(t)
	if got := inCheckout(t, python, "e2e/testdata/clients.py", s.Caller.URL, s.Probe); !strings.Contains(got, "all checks passed") {
		t.Errorf("got:\n%s", got)
	}
	s.expectNothingLeft()
}
