package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// trial is one job on a server that is about to have an accident.
type trial struct {
	*server
	door  *apitest.Door
	ident string
}

func newTrial(t *testing.T, s *server, ahead time.Duration) trial {
	tr, when := trial{server: s, door: apitest.NewDoor(t)}, ""
	if ahead > 0 {
		when = "datetime: {start: " + iso8601.Format(time.Now().Add(ahead).Truncate(time.Second)) + "}"
	}
	tr.ident = s.Book(s.Request("say=before", tr.door.Step, "say=after") + when).Ident
	return tr
}

func (tr trial) awaitStep(step document.Step) {
	testkit.Eventually(tr.T, "the job is "+string(step), func() bool { return tr.Job(tr.ident).Step == step })
}

func (tr trial) awaitExit() {
	testkit.Eventually(tr.T, "the container has exited", func() bool {
		return testkit.Must(agent.ReadProgress(filepath.Join(tr.tasks(), tr.ident+"-1"))).Vacated
	})
}

func (tr trial) killAgent() (containers []int) {
	pid := containertest.AgentOf(tr.T, tr.tasks(), tr.ident)
	containers = containertest.ChildrenOf(pid)
	testkit.Check(tr.T, syscall.Kill(pid, syscall.SIGKILL))
	testkit.Eventually(tr.T, "the agent is dead", func() bool { return !containertest.Alive(pid) })
	return containers
}

func (tr trial) expect(status document.Status, log string) document.Job {
	tr.T.Helper()
	j := tr.Ended(tr.ident)
	if runs := tr.door.Knocks(); j.Status != status || runs != 1 || tr.Logs(tr.ident) != log {
		tr.T.Errorf("got %s (%+v) after %d runs, with %q; want %s after one, with %q", j.Status, j.Reason, runs, tr.Logs(tr.ident), status, log)
	}
	tr.expectNothingLeft()
	return j
}

const wholeLog = "before\nafter\n"

func TestKillingTheServer(t *testing.T) {
	for name, accident := range map[string]func(*testing.T, *server){
		"before the agent is launched": func(t *testing.T, s *server) {
			s.kill()
			s.flags = []string{configFile(t, "pools: {prefetch: 0s}")}
			tr := newTrial(t, s.start(), 6*time.Second)
			s.kill()
			s.start()
			tr.door.Open()
			if j := tr.expect(document.Completed, wholeLog); j.Started.Before(j.Datetime[0].Start.Start) {
				t.Errorf("it started early, at %v", j.Started)
			}
		},
		"right after the accept": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 0)
			s.kill()
			s.start()
			tr.door.Open()
			tr.expect(document.Completed, wholeLog)
		},
		"before the start, which then happens without it": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 8*time.Second)
			tr.awaitStep(document.StepReady)
			s.kill()
			tr.door.Await(t)
			s.start()
			tr.door.Open()
			tr.expect(document.Completed, wholeLog)
		},
		"during the run": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 0)
			tr.AwaitLog(tr.ident, "before")
			s.kill()
			if s.start(); tr.Job(tr.ident).Status != document.Running || tr.Logs(tr.ident) != "before\n" {
				t.Error("the job does not read as running, with its log so far")
			}
			tr.door.Open()
			tr.expect(document.Completed, wholeLog)
		},
		"just after the exit": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 0)
			tr.door.Await(t)
			// A stopped server hears nothing, so the kill surely falls between the exit and its report.
			testkit.Check(t, s.command.Process.Signal(syscall.SIGSTOP))
			tr.door.Open()
			tr.awaitExit()
			s.kill()
			s.start()
			tr.expect(document.Completed, wholeLog)
		},
		"and the agent too, after the exit": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 0)
			tr.door.Await(t)
			s.kill()
			tr.door.Open()
			tr.awaitExit()
			tr.killAgent()
			s.start()
			tr.expect(document.Completed, wholeLog)
		},
		"while the job is stopping, for longer than its teardown": func(t *testing.T, s *server) {
			s.kill()
			s.flags = []string{configFile(t, "pools: {grace: 3s, teardown: 4s}")}
			tr := trial{server: s.start(), door: apitest.NewDoor(t)}
			tr.ident = s.Book(s.Request("deaf", "say=before", tr.door.Step, "say=after") + "datetime: {minduration: 1s}").Ident
			tr.door.Await(t)
			time.Sleep(1500 * time.Millisecond)
			s.kill()
			tr.door.Open()
			time.Sleep(4 * time.Second)
			s.start()
			if j := tr.expect(document.Cancelled, wholeLog); j.ExitCode == nil {
				t.Error("the container's exit code was lost")
			}
		},
		"and cancelling after the restart": func(t *testing.T, s *server) {
			tr := newTrial(t, s, 0)
			tr.door.Await(t)
			s.kill()
			s.start().Do(http.MethodPost, "/jobs/"+tr.ident, "status: CANCELLED")
			tr.expect(document.Cancelled, "before\n")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			accident(t, mustServe(t))
		})
	}
}

func TestAStoppedServerLeavesItsJobsRunning(t *testing.T) {
	s := mustServe(t)
	tr := newTrial(t, s, 0)
	tr.door.Await(t)
	testkit.Check(t, s.command.Process.Signal(syscall.SIGTERM))
	s.command.Expect(0)
	s.start()
	tr.door.Open()
	tr.expect(document.Completed, wholeLog)
}

func TestAnAgentKilledBeforeTheStartStillKeepsTheOffer(t *testing.T) {
	tr := newTrial(t, mustServe(t), 6*time.Second)
	tr.awaitStep(document.StepReady)
	tr.killAgent()
	tr.door.Open()
	tr.expect(document.Completed, wholeLog)
}

func TestAnAgentKilledDuringTheRunFailsTheJobAndLeavesNoContainer(t *testing.T) {
	tr := newTrial(t, mustServe(t), 0)
	tr.door.Await(t)
	tr.AwaitLog(tr.ident, "before")
	containers := tr.killAgent()
	if j := tr.expect(document.Failed, "before\n"); j.Reason.Code != document.Lost || len(containers) != 1 || containertest.Alive(containers[0]) {
		t.Errorf("got %+v with the container %v, want it lost and gone", j.Reason, containers)
	}
}

func TestAContainerRemovedBehindOurBackFails(t *testing.T) {
	socket := containertest.Dockerd(t)
	s := mustServe(t, configFile(t, "runner: {socket: "+socket+"}"))
	o := s.Book(s.Request("say=up", "sleep=1h"))
	s.AwaitLog(o.Ident, "up")
	containertest.EngineCall(socket, http.MethodDelete, "/containers/execplan-"+o.Ident+"-1?force=true")
	if j := s.Ended(o.Ident); j.Status != document.Failed || s.Logs(o.Ident) != "up\n" {
		t.Errorf("got %s (%+v) with %q", j.Status, j.Reason, s.Logs(o.Ident))
	}
	s.expectNothingLeft()
}

func TestCancellingAtAnyMomentLeavesNothing(t *testing.T) {
	s := mustServe(t)
	for delay := time.Duration(0); delay < 400*time.Millisecond; delay = delay*3/2 + 5*time.Millisecond {
		o := s.Book(s.Request("sleep=1h"))
		time.Sleep(delay)
		s.Do(http.MethodPost, o.Job, "status: CANCELLED")
		if j := s.Ended(o.Ident); j.Status != document.Cancelled {
			t.Errorf("cancelled after %v: got %s (%+v)", delay, j.Status, j.Reason)
		}
	}
	testkit.Eventually(t, "no agent is left", func() bool { return len(containertest.ChildrenOf(s.command.Process.Pid)) == 0 })
	s.expectNothingLeft()
	if log := s.command.Err.String(); strings.Contains(log, "ERROR") {
		t.Errorf("the server complained:\n%s", log)
	}
}

func TestAJobStartsWithinASecondOfItsInstant(t *testing.T) {
	s := mustServe(t)
	s.Ended(s.Book(s.Request()).Ident)
	start := time.Now().Add(4 * time.Second).Truncate(time.Second)
	o := s.Book(s.Request("now") + "datetime: {start: " + iso8601.Format(start) + "}")
	s.Ended(o.Ident)
	ran, err := time.Parse(time.RFC3339Nano, strings.TrimSpace(s.Logs(o.Ident)))
	if late := ran.Sub(start); err != nil || late < 0 || late > time.Second {
		t.Errorf("booked for %v: the code ran %v later (%v)", start, late, err)
	}
}
