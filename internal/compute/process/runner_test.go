package process_test

import (
	"context"
	"net/http"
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

func TestBuiltinRuntime(t *testing.T) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		return builtinSubject(newBuiltinRunner(t, agents))
	})
}

func TestBuiltinRuntimeWithoutOverlay(t *testing.T) {
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		tasks := newBuiltinRunner(t, agents)
		tasks.Setup.Builtin.Overlay = false
		return builtinSubject(tasks)
	})
}

func TestDocker(t *testing.T) {
	testkit.Outside(t)
	socket := containertest.Dockerd(t)
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		return engineSubject(t, agents, socket)
	})
}

func TestPodman(t *testing.T) {
	testkit.Outside(t)
	socket := containertest.Podman(t)
	runnertest.Run(t, func(t *testing.T, agents http.Handler) runnertest.Subject {
		subject := engineSubject(t, agents, socket)
		// Podman 4.3 reports OOMKilled as false even after such a kill.
		subject.MayNotReportOutOfMemory = true
		return subject
	})
}

func TestDetectSaysWhyNothingWorks(t *testing.T) {
	testkit.Slow(t) // newRunner builds execplan.
	tasks := newRunner(t, http.NotFoundHandler())
	socket := filepath.Join(t.TempDir(), "none.sock")

	_, err := tasks.Detect(t.Context(), process.AnyEngine, socket)
	if err == nil || !strings.Contains(err.Error(), socket+" does not answer; start it") {
		t.Errorf("got %v, want the socket that was named, and the fix", err)
	}
	if tasks.Setup.Builtin != nil {
		t.Error("the built-in runtime was chosen in place of the engine that was named")
	}
}

// newRunner returns a runner that has no engine yet. The path of its folder is awkward on purpose:
// it is too long for a socket, and has the characters that separate mount options.
func newRunner(t *testing.T, agents http.Handler) *process.Runner {
	dir := filepath.Join(t.TempDir(), "a, b:c"+strings.Repeat("-", 100))
	tasks := &process.Runner{
		Dir:         filepath.Join(dir, "tasks"),
		Binary:      containertest.Binary(),
		OnAgentExit: func(string) {},
		Setup: process.Setup{
			ImageCacheDir: filepath.Join(dir, "images"),
			MaxImageBytes: 1 << 30,
			Outbound:      outbound.Policy{Loopback: true},
			Options:       engine.Options{Offline: true},
		},
	}

	server := http.Server{Handler: agents}
	listener := testkit.Must(tasks.Listen(t.Context()))
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() {
		testkit.Check(t, server.Close())
		_ = disk.RemoveAll(dir)
	})
	return tasks
}

func newBuiltinRunner(t *testing.T, agents http.Handler) *process.Runner {
	tasks := newRunner(t, agents)
	if _, err := tasks.Detect(t.Context(), process.BuiltinEngine, ""); err != nil {
		testkit.Missing(t, "the built-in runtime's suite", "Linux, as root or with user namespaces")
	}
	return tasks
}

func builtinSubject(tasks *process.Runner) runnertest.Subject {
	return runnertest.Subject{
		Runner:    tasks,
		HasExited: func(id runner.ID) bool { return hasVacated(tasks, id) },
		Skips:     runnertest.SkipsFor(*tasks.Setup.Builtin),
		Destroy: func(t *testing.T, id runner.ID) {
			agentPID := containertest.AgentOf(t, tasks.Dir, id.String())
			for _, pid := range containertest.ChildrenOf(agentPID) {
				testkit.Check(t, syscall.Kill(pid, syscall.SIGKILL))
			}
		},
	}
}

// engineSubject returns a runner on the Docker or Podman service at socket.
func engineSubject(t *testing.T, agents http.Handler, socket string) runnertest.Subject {
	tasks := newRunner(t, agents)
	machine, err := tasks.Detect(t.Context(), process.AnyEngine, socket)
	testkit.Check(t, err)
	if tasks.Setup.Docker == nil || machine.Size.Cores < 1 {
		t.Fatalf("got %+v, want the engine at %s", machine, socket)
	}

	return runnertest.Subject{
		Runner:    tasks,
		HasExited: func(id runner.ID) bool { return hasVacated(tasks, id) },
		Destroy: func(t *testing.T, id runner.ID) {
			status := containertest.EngineCall(socket, http.MethodDelete, "/containers/execplan-"+id.String()+"?force=true")
			if status != http.StatusNoContent {
				// This is no failure, because the agent may have finished the removal first.
				t.Logf("removing the container: status %d", status)
			}
		},
	}
}

func hasVacated(tasks *process.Runner, id runner.ID) bool {
	observation := testkit.Must(tasks.Observe(context.Background(), id))
	return observation.State == job.Vacated
}
