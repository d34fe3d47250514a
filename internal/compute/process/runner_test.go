package process_test

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/compute/runnertest"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

func TestMain(m *testing.M) { containertest.Main(m) }

// newRunner returns a runner in a folder whose path is too long for a socket, and has characters that split mount options.
func newRunner(t *testing.T, agents http.Handler) *process.Runner {
	dir := filepath.Join(t.TempDir(), "a, b:c"+strings.Repeat("-", 100))
	r := &process.Runner{Dir: filepath.Join(dir, "tasks"), Binary: containertest.Binary(), Hint: func(string) {}, Setup: process.Setup{
		Images: filepath.Join(dir, "images"), MaxImageBytes: 1 << 30, Outbound: outbound.Policy{Loopback: true}, Options: engine.Options{Offline: true},
	}}
	server := http.Server{Handler: agents}
	listener := testkit.Must(r.Listen(t.Context()))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() {
		testkit.Check(t, server.Close())
		_ = disk.RemoveAll(dir)
	})
	return r
}

func vacated(r *process.Runner) func(runner.ID) bool {
	return func(id runner.ID) bool { return testkit.Must(r.Observe(context.Background(), id)).State == job.Vacated }
}

func builtin(t *testing.T, agents http.Handler) (*process.Runner, runnertest.Subject) {
	r := newRunner(t, agents)
	if _, err := r.Detect(t.Context(), process.BuiltinEngine, ""); err != nil {
		testkit.Missing(t, "the built-in runtime's suite", "Linux, as root or with user namespaces")
	}
	return r, runnertest.Subject{Runner: r, HasExited: vacated(r), Lacks: runnertest.LacksOf(*r.Setup.Builtin), Destroy: func(t *testing.T, id runner.ID) {
		for _, pid := range containertest.ChildrenOf(containertest.AgentOf(t, r.Dir, id.String())) {
			testkit.Check(t, syscall.Kill(pid, syscall.SIGKILL))
		}
	}}
}

func TestBuiltinRuntime(t *testing.T) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		_, subject := builtin(t, agents)
		return subject
	})
}

func TestBuiltinRuntimeWithoutOverlay(t *testing.T) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		r, subject := builtin(t, agents)
		r.Setup.Builtin.Overlay = false
		return subject
	})
}

func engineSuite(t *testing.T, socket string, silentOnMemory bool) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		r := newRunner(t, agents)
		machine, err := r.Detect(t.Context(), process.AnyEngine, socket)
		if err != nil || r.Setup.Docker == nil || machine.Size.Cores < 1 {
			t.Fatalf("got %+v, %v; want the engine at %s", machine, err, socket)
		}
		return runnertest.Subject{Runner: r, HasExited: vacated(r), SilentOnMemory: silentOnMemory, Destroy: func(t *testing.T, id runner.ID) {
			if status := containertest.EngineCall(socket, http.MethodDelete, "/containers/execplan-"+id.String()+"?force=true"); status != http.StatusNoContent {
				t.Logf("removing the container: status %d", status) // the agent may have finished the removal first
			}
		}}
	})
}

func TestDocker(t *testing.T) { engineSuite(t, containertest.Dockerd(t), false) }

// Podman 4.3 reports OOMKilled as false even after such a kill.
func TestPodman(t *testing.T) { engineSuite(t, containertest.Podman(t), true) }

func TestDetectSaysWhyNothingWorks(t *testing.T) {
	r := newRunner(t, http.NotFoundHandler())
	socket := filepath.Join(os.TempDir(), "no-such-engine.sock")
	_, err := r.Detect(t.Context(), process.AnyEngine, socket)
	if err == nil || !strings.Contains(err.Error(), socket+" does not answer; start it") || r.Setup.Builtin != nil {
		t.Errorf("got %v, want the socket that was named and the fix, and no other engine in its place", err)
	}
}
