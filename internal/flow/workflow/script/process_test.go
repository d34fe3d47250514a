package script

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/testkit"
)

// runOnce has the sandbox evaluate an expression. It returns the worker that is idle afterwards.
func runOnce(t *testing.T, sandbox *Sandbox) *workerProcess {
	t.Helper()
	code, _ := Compile("6 * 7", 1, true, nil)
	outcome := testkit.Must(sandbox.Run(t.Context(), code, nil, nil))
	testkit.Equal[any](t, "value", outcome.Value, int64(42))

	sandbox.mutex.Lock()
	defer sandbox.mutex.Unlock()
	if len(sandbox.idle) != 1 {
		t.Fatalf("%d workers are idle, want 1", len(sandbox.idle))
	}
	return sandbox.idle[0]
}

func TestAWorkerIsReusedUntilItHasBeenIdleTooLong(t *testing.T) {
	testkit.Slow(t)
	var sandbox Sandbox
	first := runOnce(t, &sandbox)
	if runOnce(t, &sandbox) != first {
		t.Error("the second call started a new worker")
	}

	first.idleTimer.Reset(0)
	testkit.Eventually(t, "the idle worker has ended", func() bool {
		sandbox.mutex.Lock()
		defer sandbox.mutex.Unlock()
		return len(sandbox.idle) == 0 && first.cmd.ProcessState != nil
	})
	sandbox.stopIfIdle(runOnce(t, &sandbox))
}

func TestAWorkerInheritsNoEnvironment(t *testing.T) {
	testkit.Slow(t)
	var sandbox Sandbox
	worker := runOnce(t, &sandbox)
	defer sandbox.stopIfIdle(worker)

	testkit.Equal(t, "environment", worker.cmd.Environ(), []string{"EXECPLAN_SCRIPT_WORKER=yes", "GOMAXPROCS=2"})
}

func TestTheCodeIsNotBlamedWhenItsWorkerDies(t *testing.T) {
	testkit.Slow(t)
	var sandbox Sandbox
	runOnce(t, &sandbox).kill()

	code, _ := Compile("1", 1, true, nil)
	_, err := sandbox.Run(t.Context(), code, nil, nil)
	if fault.CodeOf(err) != fault.Internal || !strings.HasPrefix(err.Error(), "the sandbox ended: ") {
		t.Errorf("got %v, want an internal error", err)
	}
	sandbox.stopIfIdle(runOnce(t, &sandbox))
}
