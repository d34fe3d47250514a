package runnertest

import (
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// The tests in this file check when a task starts, and how it ends.
// The probe's step "polite" makes the probe print the name of a stop signal that it gets, and exit with 0.
// The step "deaf" makes the probe ignore the signal.

func withStart(start time.Time) func(*jobState) {
	return func(state *jobState) { state.orders.NotBefore = start }
}

func withTimeLimit(limit, grace time.Duration) func(*jobState) {
	return func(state *jobState) {
		state.orders.Limit = iso8601.Duration(limit)
		state.orders.Grace = iso8601.Duration(grace)
	}
}

func orderStop(state *jobState) {
	state.orders.Stop = true
}

// launchSleeper launches a container that prints "up" and then sleeps, and waits until it is up.
// onSignal is the probe's step that says what to do with a stop signal.
func (s suite) launchSleeper(t *testing.T, onSignal string) *testTask {
	launched := s.launch(t, s.probe(onSignal, "say=up", "sleep=1h"))
	launched.waitForLog("up")
	return launched
}

func testStartOnTime(t *testing.T, s suite) {
	// This first task puts the image in the cache.
	s.launch(t, s.probe("say=cached")).expectSuccess("cached\n")

	start := time.Now().Add(3 * time.Second)
	got := s.launch(t, s.probe("now"), withStart(start)).wait()
	firstLine, _, _ := strings.Cut(got.log, "\n")
	ranAt, err := time.Parse(time.RFC3339Nano, firstLine)
	testkit.Check(t, err)

	delay := ranAt.Sub(start)
	if delay < 0 || delay > time.Second || got.started.Before(start) {
		t.Errorf("booked for %v: the code ran %v later, and the start was reported at %v", start, delay, got.started)
	}
}

func testStartTooLate(t *testing.T, s suite) {
	launched := s.launch(t, s.probe("say=ran"), func(state *jobState) {
		state.orders.NotAfter = time.Now().Add(-time.Second)
	})
	launched.expectNoStart(document.MissedStart, "could not start by")
}

func testTimeLimit(t *testing.T, s suite) {
	const limit = 2 * time.Second
	config := probeConfig()
	config.StopSignal = "SIGUSR1"
	image := s.registry.Push(t, "signal:1", config, containertest.ProbeLayer())

	launched := s.launch(t, newContainer(image, "polite", "sleep=1h"), withTimeLimit(limit, time.Minute))
	got := launched.expect(0, document.TimeLimit, "got user defined signal 1\n")
	if ran := got.ended.Sub(got.started); ran < limit {
		t.Errorf("it was stopped after %v, before its limit of %v", ran, limit)
	}
}

func testIgnoredSignal(t *testing.T, s suite) {
	const limit = 2 * time.Second
	const grace = time.Second

	launched := s.launch(t, s.probe("deaf", "sleep=1h"), withTimeLimit(limit, grace))
	got := launched.expect(agentmsg.KilledExitCode, document.TimeLimit, "")
	if ran := got.ended.Sub(got.started); ran < limit+grace {
		t.Errorf("it was killed after %v, before its limit and its grace of %v", ran, limit+grace)
	}
}

func testPlannerDown(t *testing.T, s suite) {
	goDownAfterClaim := func(state *jobState) { state.goDownAfterClaim = true }
	launched := s.launch(t, s.probe("polite", "say=alone", "sleep=1h"), withTimeLimit(2*time.Second, time.Minute), goDownAfterClaim)
	testkit.Eventually(t, "the container has come and gone", func() bool { return s.HasExited(launched.spec.ID) })

	launched.withState(func(state *jobState) { state.isDown = false })
	launched.expect(0, document.TimeLimit, "alone\ngot terminated\n")
}

func testStopOrder(t *testing.T, s suite) {
	running := s.launchSleeper(t, "polite")
	running.withState(orderStop)
	got := running.wait()
	if got.log != "up\ngot terminated\n" || got.exitCode != 0 {
		t.Errorf("got code %d and output %q, want a graceful stop", got.exitCode, got.log)
	}

	// This start is less than agentmsg.ClaimAhead away. So the agent makes its claim at once, and then waits.
	waiting := s.launch(t, s.probe("say=ran"), withStart(time.Now().Add(50*time.Second)))
	testkit.Eventually(t, "the agent has claimed the job, and waits for the start", func() bool {
		report, _ := waiting.received()
		return report.Claim
	})
	waiting.withState(orderStop)
	waiting.expectNoStart(document.Lost, "withdrew")
}

func testShortenedLimit(t *testing.T, s suite) {
	running := s.launchSleeper(t, "polite")
	running.withState(withTimeLimit(time.Second, time.Minute))
	running.expect(0, document.TimeLimit, "up\ngot terminated\n")
}

func testLaunchTwice(t *testing.T, s suite) {
	launched := s.launch(t, s.probe("say=once", "sleep=300ms"))
	testkit.Check(t, s.Runner.Launch(t.Context(), launched.spec))
	launched.expectSuccess("once\n")

	// A launch after the end does nothing either.
	testkit.Eventually(t, "the task is gone", func() bool { return launched.observe().State == job.Gone })
	testkit.Check(t, s.Runner.Launch(t.Context(), launched.spec))
	testkit.Equal(t, "the state after three launches", launched.observe().State, job.Gone)
	launched.withState(func(state *jobState) {
		testkit.Equal(t, "the number of agents that claimed the job", len(state.claimants), 1)
	})
}

func testDeniedClaim(t *testing.T, s suite) {
	launched := s.launch(t, s.probe("say=ran"), func(state *jobState) { state.denyClaim = true })
	launched.expectNoStart(document.Lost, "withdrew")
}

func testRemove(t *testing.T, s suite) {
	running := s.launchSleeper(t, "deaf")
	testkit.Eventually(t, "a running task is busy, and listed", func() bool {
		return running.observe().State == job.Busy && running.isListed()
	})
	running.remove()

	unknown := runner.ID{Job: "unknown", Attempt: 1}
	observation, err := s.Runner.Observe(t.Context(), unknown)
	testkit.Check(t, err)
	testkit.Equal(t, "the state of an unknown task", observation.State, job.Absent)
	testkit.Check(t, s.Runner.Remove(t.Context(), unknown))
}

func testDestroyedContainer(t *testing.T, s suite) {
	running := s.launchSleeper(t, "deaf")
	s.Destroy(t, running.spec.ID)

	got := running.wait()
	isLostOrKilled := got.failure.Code == document.Lost || got.exitCode == agentmsg.KilledExitCode
	if !isLostOrKilled || got.log != "up\n" {
		t.Errorf("got code %d, failure %+v and output %q; want it lost or killed, with its output kept", got.exitCode, got.failure, got.log)
	}
}
