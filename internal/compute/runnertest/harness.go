// Package runnertest is the conformance suite of the runner port. It runs real containers.
package runnertest

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// Subject is a runner under test.
type Subject struct {
	Runner runner.Runner
	// Destroy removes a running task's container behind the runner's back.
	Destroy func(*testing.T, runner.ID)
	// HasExited reports whether a task's container has run and ended, without the agent's word for it.
	HasExited func(runner.ID) bool
	// SilentOnMemory is for an engine that may not say why it killed a container.
	SilentOnMemory bool
	// Lacks maps the names of tests that cannot pass here to what they need.
	Lacks map[string]string
}

// The tests that depend on the machine's kernel and the user's rights.
const (
	enforcesMemory = "a container that passes its memory is killed, and says so"
	enforcesCores  = "a container gets no more than its cores"
	honoursUser    = "the image's user is honoured"
)

// LacksOf returns what the built-in runtime lacks for the user who runs the tests.
func LacksOf(engine runc.Engine) map[string]string {
	lacks := map[string]string{}
	if !engine.Controls.Memory || !engine.Controls.CPU {
		lacks[enforcesMemory], lacks[enforcesCores] = "cgroups that this user may write", "cgroups that this user may write"
	}
	if engine.Users == runc.OneUser {
		lacks[honoursUser] = "newuidmap, and a range in /etc/subuid"
	}
	return lacks
}

// Run holds an adapter to the contract. open returns a runner whose agents reach the handler.
func Run(t *testing.T, open func(t *testing.T, agents http.Handler) Subject) {
	s := suite{planner: &planner{tasks: map[string]*state{}}, registry: containertest.NewRegistry(t)}
	s.Subject = open(t, agentapi.Handler(s.planner, slog.New(slog.DiscardHandler)))
	s.probe = s.registry.PushProbe(t)
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			if lack, lacking := s.Lacks[name]; lacking {
				testkit.Missing(t, "a test of the runner", lack)
			}
			if name != startsOnTime { // which must not compete for the cores
				t.Parallel()
			}
			test(t, s)
		})
	}
}

type suite struct {
	Subject
	planner  *planner
	registry *containertest.Registry
	probe    string
}

// task is one task of a test.
type task struct {
	suite
	t    *testing.T
	spec runner.Task
}

func container(reference string, command ...string) document.Container {
	c := testkit.Request("executable: {spec: {image: '" + reference + "'}}").Executable.Spec.Container
	c.OS, c.Arch, c.Command = "linux", runtime.GOARCH, command
	return c
}

// launch launches a container to run at once, with the changes that adjust makes.
func (s suite) launch(t *testing.T, c document.Container, adjust ...func(*state)) *task {
	t.Helper()
	st := &state{token: rand.Text(), claimants: map[string]bool{}, orders: agentmsg.Orders{
		Container: c,
		Size:      catalogue.Size{Cores: 1, Memory: 2},
		NotBefore: time.Now(),
		NotAfter:  time.Now().Add(time.Hour),
		Limit:     iso8601.Duration(10 * time.Minute),
		Grace:     iso8601.Duration(time.Minute),
		MaxLog:    1 << 30,
	}}
	for _, change := range adjust {
		change(st)
	}
	id := runner.ID{Job: strings.ToLower(rand.Text()), Attempt: 1}
	terms := offer.Terms{
		Arch: c.Arch, Min: st.orders.Size, Max: st.orders.Size, MaxDuration: st.orders.Limit,
		Start: iso8601.Interval{Start: st.orders.NotBefore, End: st.orders.NotAfter},
	}
	s.planner.with(id.Job, func(*state) { s.planner.tasks[id.Job] = st })

	k := &task{s, t, runner.Task{ID: id, Token: st.token, Terms: terms, Container: c, Until: time.Now().Add(time.Hour)}}
	t.Cleanup(k.remove)
	// A refusal that may pass gets another attempt, as it would from the lifecycle.
	testkit.Eventually(t, "the task is launched, or refused for good", func() bool {
		err := s.Runner.Launch(t.Context(), k.spec)
		refused, ok := errors.AsType[*runner.RefusedError](err)
		if !ok {
			testkit.Check(t, err)
		} else if refused.Final == nil {
			k.spec.Attempt++
		}
		return !ok || refused.Final != nil
	})
	return k
}

func (k *task) observe() job.Observation {
	seen, err := k.Runner.Observe(context.Background(), k.spec.ID)
	testkit.Check(k.t, err)
	return seen
}

func (k *task) listed() bool {
	return slices.Contains(testkit.Must(k.Runner.List(context.Background())), k.spec.ID)
}

// remove removes the task, and checks that nothing is left of it.
func (k *task) remove() {
	testkit.Check(k.t, k.Runner.Remove(context.Background(), k.spec.ID))
	testkit.Eventually(k.t, "the removed task is over, and not listed", func() bool { return k.observe().Over() && !k.listed() })
}

func (k *task) change(change func(*state)) { k.planner.with(k.spec.Job, change) }

func (k *task) now() (report agentmsg.Report, log string) {
	k.change(func(s *state) { report, log = s.report, string(s.log) })
	return report, log
}

func (k *task) awaitLog(text string) {
	k.t.Helper()
	testkit.Eventually(k.t, "the container prints "+text, func() bool {
		report, log := k.now()
		if report.Outcome != nil && !strings.Contains(log, text) {
			k.t.Fatalf("it ended with %+v and printed %q, want %q", report.Outcome.Failure, log, text)
		}
		return strings.Contains(log, text)
	})
}

// end is how a task ended.
type end struct {
	agentmsg.Outcome
	started time.Time
	log     string
	code    int // -1: none
	failure document.Reason
}

func (k *task) await() end {
	k.t.Helper()
	var outcome agentmsg.Outcome
	testkit.Eventually(k.t, "the agent or the runner tells the outcome", func() bool {
		seen := k.observe()
		switch report, _ := k.now(); {
		case report.Outcome != nil && report.Started.IsZero():
			outcome = *report.Outcome
			return true
		case report.Outcome != nil:
			outcome = seen.Explain(*report.Outcome)
			return !report.Outcome.Inconclusive() || seen.State != job.Busy
		case seen.Failure != nil && !report.Claim:
			outcome.Failure = seen.Failure
			return true
		case seen.Silent():
			k.t.Fatalf("the task went without a report: %s", seen.Detail)
		}
		return false
	})
	report, log := k.now()
	e := end{Outcome: outcome, started: report.Started, log: log, code: -1}
	if e.ExitCode != nil {
		e.code = *e.ExitCode
	}
	if e.Failure != nil {
		e.failure = *e.Failure
	}
	return e
}

// expect waits for the end, and checks all of it.
func (k *task) expect(code int, failure document.Code, log string) end {
	k.t.Helper()
	e := k.await()
	if e.code != code || e.failure.Code != failure || e.log != log {
		k.t.Errorf("command %q: got code %d, failure %+v and output %.300q; want %d, %q and %.300q", k.spec.Container.Command, e.code, e.failure, e.log, code, failure, log)
	}
	return e
}

// expectNoStart waits for the end of a task that must fail before its code runs.
func (k *task) expectNoStart(failure document.Code, text string) {
	k.t.Helper()
	if e := k.expect(-1, failure, ""); !strings.Contains(e.failure.Text, text) || !e.started.IsZero() {
		k.t.Errorf("got %q and a start at %v, want %q and no start", e.failure.Text, e.started, text)
	}
}
