package runnertest

import (
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// noExitCode means that a container has no exit code, for example because it never started.
const noExitCode = -1

// testTask is a task that a test has launched.
type testTask struct {
	suite
	t    *testing.T
	spec runner.Task
}

// newContainer returns the spec of a container that runs a command in an image.
func newContainer(reference string, command ...string) document.Container {
	container := testkit.Request("executable: {spec: {image: '" + reference + "'}}").Executable.Spec.Container
	container.OS = "linux"
	container.Arch = runtime.GOARCH
	container.Command = command
	return container
}

// probe returns the spec of a container in which the probe takes the given steps.
func (s suite) probe(steps ...string) document.Container {
	return newContainer(s.probeImage, steps...)
}

// newJobState returns the state of a job that may start at once, and has generous limits.
func newJobState(container document.Container) *jobState {
	return &jobState{
		token:     rand.Text(),
		claimants: map[string]bool{},
		orders: agentmsg.Orders{
			Container: container,
			Size:      catalogue.Size{Cores: 1, Memory: 2},
			NotBefore: time.Now(),
			NotAfter:  time.Now().Add(time.Hour),
			Limit:     iso8601.Duration(10 * time.Minute),
			Grace:     iso8601.Duration(time.Minute),
			MaxLog:    1 << 30,
		},
	}
}

// launch launches a task, which is removed at the end of the test. The options change the job before the launch.
func (s suite) launch(t *testing.T, container document.Container, options ...func(*jobState)) *testTask {
	t.Helper()
	state := newJobState(container)
	for _, option := range options {
		option(state)
	}

	spec := runner.Task{
		ID:    runner.ID{Job: strings.ToLower(rand.Text()), Attempt: 1},
		Token: state.token,
		Terms: offer.Terms{
			Arch:        container.Arch,
			Min:         state.orders.Size,
			Max:         state.orders.Size,
			MaxDuration: state.orders.Limit,
			Start:       iso8601.Interval{Start: state.orders.NotBefore, End: state.orders.NotAfter},
		},
		Container: container,
		Until:     time.Now().Add(time.Hour),
	}
	s.planner.addJob(spec.Job, state)

	launched := &testTask{suite: s, t: t, spec: spec}
	t.Cleanup(launched.remove)
	testkit.Eventually(t, "the task is launched, or refused for good", launched.tryLaunch)
	return launched
}

// tryLaunch calls Launch once, and returns true if the task is launched or refused for good.
// After a refusal that may be temporary, it adds 1 to the task's attempt number, as a real planner does, and returns false.
func (task *testTask) tryLaunch() bool {
	err := task.Runner.Launch(task.t.Context(), task.spec)
	refused, isRefused := errors.AsType[*runner.RefusedError](err)
	if !isRefused {
		testkit.Check(task.t, err)
		return true
	}
	if refused.Final != nil {
		return true
	}
	task.spec.Attempt++
	return false
}

func (task *testTask) observe() job.Observation {
	observation, err := task.Runner.Observe(context.Background(), task.spec.ID)
	testkit.Check(task.t, err)
	return observation
}

func (task *testTask) isListed() bool {
	ids := testkit.Must(task.Runner.List(context.Background()))
	return slices.Contains(ids, task.spec.ID)
}

// remove removes the task, and checks that nothing is left of it.
func (task *testTask) remove() {
	testkit.Check(task.t, task.Runner.Remove(context.Background(), task.spec.ID))
	testkit.Eventually(task.t, "the removed task is over, and not listed", func() bool {
		return task.observe().NothingRuns() && !task.isListed()
	})
}

// withState lets a test read or change what the planner knows of the task's job.
func (task *testTask) withState(use func(*jobState)) {
	task.planner.withJob(task.spec.Job, use)
}

// received returns what the planner has received from the agent so far.
func (task *testTask) received() (report agentmsg.Report, log string) {
	task.withState(func(state *jobState) {
		report = state.report
		log = string(state.log)
	})
	return report, log
}

// waitForLog waits until the container has printed a text.
func (task *testTask) waitForLog(text string) {
	task.t.Helper()
	testkit.Eventually(task.t, "the container prints "+text, func() bool {
		report, log := task.received()
		if strings.Contains(log, text) {
			return true
		}
		if report.Outcome != nil {
			task.t.Fatalf("it ended with %+v and printed %q, want %q", report.Outcome.Failure, log, text)
		}
		return false
	})
}

// result says how a task ended.
type result struct {
	// started is zero if the user's code never ran.
	started time.Time
	ended   time.Time
	log     string
	// exitCode is noExitCode if the container has no exit code.
	exitCode int
	// failure is the zero value if the agent and the runner reported no failure.
	failure document.Reason
}

// wait waits until the task has ended.
func (task *testTask) wait() result {
	task.t.Helper()
	var outcome agentmsg.Outcome
	testkit.Eventually(task.t, "the agent or the runner tells the outcome", func() bool {
		var isKnown bool
		outcome, isKnown = task.outcome()
		return isKnown
	})

	report, log := task.received()
	got := result{
		started:  report.Started,
		ended:    outcome.Ended,
		log:      log,
		exitCode: noExitCode,
	}
	if outcome.ExitCode != nil {
		got.exitCode = *outcome.ExitCode
	}
	if outcome.Failure != nil {
		got.failure = *outcome.Failure
	}
	return got
}

// outcome combines the agent's report with the runner's observation, as a real planner does.
func (task *testTask) outcome() (outcome agentmsg.Outcome, isKnown bool) {
	// The runner is asked first. So if the runner says that the agent has gone, the report that is read next is the agent's last report.
	observation := task.observe()
	report, _ := task.received()

	if report.Outcome != nil {
		if report.Started.IsZero() {
			return *report.Outcome, true
		}
		// If the agent could not tell why the container ended, the runner may be able to, once the task is no longer Busy.
		runnerMayKnowMore := report.Outcome.Inconclusive() && observation.State == job.Busy
		return observation.Explain(*report.Outcome), !runnerMayKnowMore
	}

	if observation.Failure != nil && !report.Claim {
		return agentmsg.Outcome{Failure: observation.Failure}, true
	}
	if observation.AgentIsGone() {
		task.t.Fatalf("the task went without a report: %s", observation.Detail)
	}
	return agentmsg.Outcome{}, false
}

// expect waits until the task has ended, and checks its exit code, the code of its failure, and its whole log.
func (task *testTask) expect(exitCode int, failure document.Code, log string) result {
	task.t.Helper()
	got := task.wait()
	if got.exitCode != exitCode || got.failure.Code != failure || got.log != log {
		task.t.Errorf("command %q: got code %d, failure %+v and output %.300q; want %d, %q and %.300q",
			task.spec.Container.Command, got.exitCode, got.failure, got.log, exitCode, failure, log)
	}
	return got
}

// expectSuccess waits until the task has ended, and checks that it succeeded with exactly this log.
func (task *testTask) expectSuccess(log string) {
	task.t.Helper()
	task.expect(0, "", log)
}

// expectNoStart waits until the task has ended, and checks that it failed before the user's code ran.
func (task *testTask) expectNoStart(failure document.Code, text string) {
	task.t.Helper()
	got := task.expect(noExitCode, failure, "")
	if !strings.Contains(got.failure.Text, text) || !got.started.IsZero() {
		task.t.Errorf("got %q and a start at %v, want %q and no start", got.failure.Text, got.started, text)
	}
}
