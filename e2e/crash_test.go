package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// heldJob is a job that prints "before", waits until the test opens its door, and prints "after".
// So a test can kill a process at a known point of the job.
type heldJob struct {
	server *server
	door   *apitest.Barrier
	ident  string
}

const (
	halfLog  = "before\n"
	wholeLog = "before\nafter\n"

	// crashNotice is how far ahead a job is booked when a test wants to kill something before the start.
	crashNotice = 6 * time.Second
)

// bookHeldJob books a job that starts as soon as possible.
func bookHeldJob(s *server) heldJob {
	door := apitest.NewBarrier(s.T)
	offer := s.Book(s.Request("say=before", door.Step, "say=after"))
	return heldJob{server: s, door: door, ident: offer.Ident}
}

// bookHeldJobAhead books a job that starts after about notice, and returns that start too.
func bookHeldJobAhead(s *server, notice time.Duration) (heldJob, time.Time) {
	door := apitest.NewBarrier(s.T)
	offer, start := scenario.BookAhead(s.Caller, s.Request("say=before", door.Step, "say=after"), notice)
	return heldJob{server: s, door: door, ident: offer.Ident}, start
}

// bookReadyJob returns a job whose agent is ready and waits for a start that is still some seconds away.
// If a busy machine leaves too little time, it cancels that job and books another with more notice.
func bookReadyJob(s *server) heldJob {
	const minTimeLeft = 3 * time.Second
	for notice := crashNotice; notice < testkit.WaitTimeout; notice *= 2 {
		job, start := bookHeldJobAhead(s, notice)
		s.awaitStep(job.ident, document.StepReady)
		if time.Until(start) >= minTimeLeft {
			return job
		}
		job.cancel()
		s.WaitForEnd(job.ident)
	}
	s.T.Fatal("no job was ready ahead of its start")
	return heldJob{}
}

func (j heldJob) cancel() {
	j.server.Do(http.MethodPost, "/jobs/"+j.ident, "status: CANCELLED")
}

// awaitExit reads the agent's journal, so it works while the server is down.
func (j heldJob) awaitExit() {
	taskDir := filepath.Join(j.server.tasks(), j.ident+"-1")
	testkit.Eventually(j.server.T, "the container has exited", func() bool {
		return testkit.Must(agent.ReadProgress(taskDir)).Vacated
	})
}

// killAgent kills the job's agent, and returns the process IDs of the containers that the agent had.
func (j heldJob) killAgent() []int {
	t := j.server.T
	pid := containertest.AgentOf(t, j.server.tasks(), j.ident)
	containers := containertest.ChildrenOf(pid)
	testkit.Check(t, syscall.Kill(pid, syscall.SIGKILL))
	testkit.Eventually(t, "the agent is dead", func() bool { return !containertest.Alive(pid) })
	return containers
}

// expectEnd waits for the job to end. It checks its status and its log, that it ran exactly once, and that it left nothing.
func (j heldJob) expectEnd(wantStatus document.Status, wantLog string) document.Job {
	t := j.server.T
	t.Helper()
	job := j.server.WaitForEnd(j.ident)
	if job.Status != wantStatus {
		t.Errorf("the job is %s (%+v), want %s", job.Status, job.Reason, wantStatus)
	}
	testkit.Equal(t, "how often the job ran", j.door.Arrivals(), 1)
	testkit.Equal(t, "the log", j.server.Logs(j.ident), wantLog)
	j.server.expectNothingLeft()
	return job
}

// expectCompletion lets the job go on, and checks that it completes.
func (j heldJob) expectCompletion() document.Job {
	j.server.T.Helper()
	j.door.Open()
	return j.expectEnd(document.Completed, wholeLog)
}

func TestKillingTheServer(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){
		"before the agent is launched":                            testKillBeforeTheLaunch,
		"right after the accept":                                  testKillAfterTheAccept,
		"before the start, which then happens without it":         testKillBeforeTheStart,
		"during the run":                                          testKillDuringTheRun,
		"just after the exit":                                     testKillAfterTheExit,
		"and the agent too, after the exit":                       testKillBothAfterTheExit,
		"while the job is stopping, for longer than its teardown": testKillWhileStopping,
		"and cancelling after the restart":                        testKillAndCancel,
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func testKillBeforeTheLaunch(t *testing.T) {
	s := mustServe(t, configFlag(t, "pools: {prefetch: 0s}"))
	job, start := bookHeldJobAhead(s, crashNotice)
	s.kill()
	s.start()
	if started := job.expectCompletion().Started; started.Before(start) {
		t.Errorf("booked for %v, the job started early, at %v", start, started)
	}
}

func testKillAfterTheAccept(t *testing.T) {
	s := mustServe(t)
	job := bookHeldJob(s)
	s.kill()
	s.start()
	job.expectCompletion()
}

func testKillBeforeTheStart(t *testing.T) {
	s := mustServe(t)
	job := bookReadyJob(s)
	s.kill()
	job.door.WaitForArrival(t)
	s.start()
	job.expectCompletion()
}

func testKillDuringTheRun(t *testing.T) {
	s := mustServe(t)
	job := bookHeldJob(s)
	s.WaitForLog(job.ident, "before")
	s.awaitStep(job.ident, document.StepRunning)
	s.kill()
	s.start()
	testkit.Equal(t, "the status after the restart", s.Job(job.ident).Status, document.Running)
	testkit.Equal(t, "the log after the restart", s.Logs(job.ident), halfLog)
	job.expectCompletion()
}

func testKillAfterTheExit(t *testing.T) {
	s := mustServe(t)
	job := bookHeldJob(s)
	job.door.WaitForArrival(t)

	// A paused server takes no reports, so the kill is sure to come between the exit and its report.
	s.signal(syscall.SIGSTOP)
	job.door.Open()
	job.awaitExit()
	s.kill()
	s.start()
	job.expectEnd(document.Completed, wholeLog)
}

func testKillBothAfterTheExit(t *testing.T) {
	s := mustServe(t)
	job := bookHeldJob(s)
	job.door.WaitForArrival(t)
	s.kill()
	job.door.Open()
	job.awaitExit()
	job.killAgent()
	s.start()
	job.expectEnd(document.Completed, wholeLog)
}

func testKillWhileStopping(t *testing.T) {
	const teardown = 7 * time.Second
	s := mustServe(t, configFlag(t, "pools: {grace: 6s, teardown: "+teardown.String()+"}"))

	// This job knocks only after it has got the stop signal. Its time limit is cut once it is ready to ignore that signal.
	door := apitest.NewBarrier(t)
	offer := s.Book(s.Request("deaf", "say=before", "await-stop", door.Step, "say=after"))
	job := heldJob{server: s, door: door, ident: offer.Ident}
	s.WaitForLog(job.ident, "before")
	s.awaitStep(job.ident, document.StepRunning)
	s.PostForm("/jobs/"+job.ident+"/executionduration", "EXECUTIONDURATION=1")
	door.WaitForArrival(t)

	s.kill()
	door.Open()
	time.Sleep(teardown)
	job.awaitExit()
	s.start()
	if job.expectEnd(document.Cancelled, wholeLog).ExitCode == nil {
		t.Error("the container's exit code was lost")
	}
}

func testKillAndCancel(t *testing.T) {
	s := mustServe(t)
	job := bookHeldJob(s)
	job.door.WaitForArrival(t)
	s.kill()
	s.start()
	job.cancel()
	job.expectEnd(document.Cancelled, halfLog)
}

func TestAStoppedServerLeavesItsJobsRunning(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	job := bookHeldJob(s)
	job.door.WaitForArrival(t)
	s.signal(syscall.SIGTERM)
	s.command.Expect(0)
	s.start()
	job.expectCompletion()
}

func TestAnAgentKilledBeforeTheStartStillKeepsTheOffer(t *testing.T) {
	t.Parallel()
	job := bookReadyJob(mustServe(t))
	job.killAgent()
	job.expectCompletion()
}

func TestAnAgentKilledDuringTheRunFailsTheJobAndLeavesNoContainer(t *testing.T) {
	t.Parallel()
	s := mustServe(t)
	job := bookHeldJob(s)
	job.door.WaitForArrival(t)
	s.WaitForLog(job.ident, "before")

	containers := job.killAgent()
	ended := job.expectEnd(document.Failed, halfLog)
	scenario.ExpectEnd(t, ended, document.Failed, document.Lost, "")
	if len(containers) != 1 || containertest.Alive(containers[0]) {
		t.Errorf("the agent had the containers %v, want one that has ended", containers)
	}
}

func TestAContainerRemovedBehindOurBackFails(t *testing.T) {
	socket := containertest.Dockerd(t)
	s := mustServe(t, configFlag(t, "runner: {socket: "+socket+"}"))
	offer := s.Book(s.Request("say=up", "sleep=1h"))
	s.WaitForLog(offer.Ident, "up")

	containertest.EngineCall(socket, http.MethodDelete, "/containers/execplan-"+offer.Ident+"-1?force=true")
	testkit.Equal(t, "the status", s.WaitForEnd(offer.Ident).Status, document.Failed)
	testkit.Equal(t, "the log", s.Logs(offer.Ident), "up\n")
	s.expectNothingLeft()
}

func TestCancellingAtAnyMomentLeavesNothing(t *testing.T) {
	t.Parallel()
	s := mustServe(t)

	// The delays only spread the cancels over the steps of a start. The test must pass wherever a cancel falls.
	for delay := time.Duration(0); delay < 400*time.Millisecond; delay = delay*3/2 + 5*time.Millisecond {
		offer := s.Book(s.Request("sleep=1h"))
		time.Sleep(delay)
		scenario.Cancel(s.Caller, offer)
		if job := s.WaitForEnd(offer.Ident); job.Status != document.Cancelled {
			t.Errorf("cancelled after %v: got %s (%+v)", delay, job.Status, job.Reason)
		}
	}

	testkit.Eventually(t, "no agent is left", func() bool { return len(containertest.ChildrenOf(s.command.Process.Pid)) == 0 })
	s.expectNothingLeft()
	if log := s.command.Err.String(); strings.Contains(log, "ERROR") {
		t.Errorf("the server logged an error:\n%s", log)
	}
}

// This test measures time, so it does not run in parallel with others. Other work on the machine can still delay a start,
// so a late start is tried again. An early start always fails the test.
func TestAJobStartsWithinASecondOfItsInstant(t *testing.T) {
	const attempts = 5
	s := mustServe(t)
	s.runJob(s.Request()) // This puts the image in the cache.

	var delays []time.Duration
	for range attempts {
		offer, start := scenario.BookAhead(s.Caller, s.Request("now"), 4*time.Second)
		delay := s.timePrintedBy(offer.Ident).Sub(start)
		if delay < 0 {
			t.Fatalf("booked for %v, the code ran %v early", start, -delay)
		}
		if delay <= time.Second {
			return
		}
		delays = append(delays, delay)
	}
	t.Errorf("the code ran late by %v, want at most a second", delays)
}

// timePrintedBy waits for the end of a job whose only output is from the probe's step "now", and returns that time.
func (s *server) timePrintedBy(ident string) time.Time {
	s.T.Helper()
	scenario.ExpectCompleted(s.T, s.WaitForEnd(ident))
	return parsePrintedTime(s.Logs(ident))
}

func parsePrintedTime(line string) time.Time {
	return testkit.Must(time.Parse(time.RFC3339Nano, strings.TrimSpace(line)))
}
