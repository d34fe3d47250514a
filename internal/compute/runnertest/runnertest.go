// Package runnertest is the conformance suite that every implementation of runner.Runner must pass.
// It runs real containers and real agents, against a fake planner.
//
// Most containers run the program in testkit/probe, whose arguments are steps such as "say=hello" or "sleep=1h".
package runnertest

import (
	"log/slog"
	"net/http"
	"testing"

	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// Subject is a runner under test, with the functions that let the suite reach containers without using the runner.
type Subject struct {
	Runner runner.Runner
	// Destroy removes a running task's container without telling the runner.
	Destroy func(*testing.T, runner.ID)
	// HasExited reports whether a task's container has run and ended. It must work while the planner is down.
	HasExited func(runner.ID) bool
	// MayNotReportOutOfMemory is set for an engine that may not report that it killed a container for lack of memory.
	MayNotReportOutOfMemory bool
	// Skips maps the name of each test that cannot pass on this machine to what the machine lacks. Those tests are skipped.
	Skips map[string]string
}

// These tests' names are constants, because SkipsFor and Run refer to them.
const (
	memoryTestName = "a container that passes its memory is killed, and says so"
	coresTestName  = "a container gets no more than its cores"
	userTestName   = "the image's user is honoured"
	onTimeTestName = "a cached image starts at its instant, within a second"
)

var tests = map[string]func(*testing.T, suite){
	// These are in containers.go.
	"the exit code and both streams come back":                       testExitCode,
	"the image's entrypoint, environment and folder are honoured":    testImageSettings,
	"the request overrides the image":                                testOverrides,
	userTestName:                                                     testImageUser,
	"arguments reach the container as they are":                      testArguments,
	"a container sees only its own image, and changes only its copy": testIsolation,
	memoryTestName: testMemoryLimit,
	coresTestName:  testCoreLimit,
	"output past the limit keeps its start and its end": testLogLimit,
	"a missing program fails to start":                  testMissingProgram,

	// These are in images.go.
	"later layers replace and delete files":             testLayers,
	"a bad image fails with its cause":                  testBadImages,
	"a layer that writes outside the root is refused":   testEscapingLayers,
	"a registry that fails for a moment is tried again": testBusyRegistry,

	// These are in lifecycle.go.
	onTimeTestName: testStartOnTime,
	"a start that is too late does not happen":             testStartTooLate,
	"the time limit asks first, with the image's signal":   testTimeLimit,
	"a container that ignores the signal is killed":        testIgnoredSignal,
	"start and limit hold while the planner is down":       testPlannerDown,
	"an order to stop ends the container":                  testStopOrder,
	"a shortened limit takes effect":                       testShortenedLimit,
	"launching twice runs once":                            testLaunchTwice,
	"without the claim nothing runs":                       testDeniedClaim,
	"removing ends a running task":                         testRemove,
	"a container removed behind our back does not succeed": testDestroyedContainer,
}

// SkipsFor returns the value of Subject.Skips for the built-in runtime. That depends on the machine's kernel,
// and on the rights of the user who runs the tests.
func SkipsFor(engine runc.Engine) map[string]string {
	skips := map[string]string{}
	if !engine.Controls.Memory || !engine.Controls.CPU {
		const cgroups = "cgroups that this user may write"
		skips[memoryTestName] = cgroups
		skips[coresTestName] = cgroups
	}
	if engine.Users == runc.OneUser {
		skips[userTestName] = "newuidmap, and a range in /etc/subuid"
	}
	return skips
}

// suite is what all the tests of one Run share.
type suite struct {
	Subject
	planner  *fakePlanner
	registry *containertest.Registry
	// probeImage is the reference of an image whose entrypoint is the probe.
	probeImage string
}

// Run runs the whole suite. It calls open once. That function must return a runner whose agents send their calls to
// the handler that it is given, which is the fake planner.
func Run(t *testing.T, open func(t *testing.T, agents http.Handler) Subject) {
	testkit.Slow(t)
	shared := suite{planner: newFakePlanner(), registry: containertest.NewRegistry(t)}
	shared.Subject = open(t, agentapi.Handler(shared.planner, slog.New(slog.DiscardHandler)))
	shared.probeImage = shared.registry.PushProbe(t)

	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			if needed, isSkipped := shared.Skips[name]; isSkipped {
				testkit.Missing(t, "a test of the runner", needed)
			}
			// The test of punctuality runs alone, so that it does not compete for the cores.
			if name != onTimeTestName {
				t.Parallel()
			}
			test(t, shared)
		})
	}
}
