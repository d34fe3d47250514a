package agent_test

import (
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// These tests run in a synctest bubble, whose clock jumps ahead whenever all goroutines wait. So they can check exact times.

// fakeContainer ignores its stop signal, and runs until it is killed.
type fakeContainer struct {
	pullErr error
	killed  chan struct{}
	// work stands for the user's code. It may be nil.
	work func()

	pulledAt  []time.Time
	startedAt []time.Time
	stoppedAt time.Time
	killedAt  time.Time
}

func (c *fakeContainer) Pull(context.Context, document.Container, time.Time) error {
	c.pulledAt = append(c.pulledAt, time.Now())
	return c.pullErr
}

func (*fakeContainer) Create(context.Context, catalogue.Size, []engine.Bind, io.Writer) error {
	return nil
}

func (c *fakeContainer) Start(context.Context) error {
	c.startedAt = append(c.startedAt, time.Now())
	if c.work != nil {
		c.work()
	}
	return nil
}

func (c *fakeContainer) Stop(context.Context) error {
	c.stoppedAt = time.Now()
	return nil
}

func (c *fakeContainer) Kill(context.Context) error {
	c.killedAt = time.Now()
	close(c.killed)
	return nil
}

func (c *fakeContainer) Wait(context.Context) (engine.Exit, error) {
	<-c.killed
	return engine.Exit{Code: agentmsg.KilledExitCode}, nil
}

func (*fakeContainer) Remove(context.Context) error { return nil }

// fakePlanner always gives the same orders.
type fakePlanner struct {
	orders agentmsg.Orders
	// refusesOutcome makes the planner seem to be down when the outcome is delivered.
	refusesOutcome bool

	mutex     sync.Mutex
	claimedAt time.Time
	agentName string
	outcome   *agentmsg.Outcome
	pages     []agentmsg.Page
}

func (p *fakePlanner) Orders(context.Context, agentmsg.Credentials, iso8601.Duration) (agentmsg.Orders, error) {
	return p.orders, nil
}

func (p *fakePlanner) Report(_ context.Context, credentials agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	if report.Outcome != nil && p.refusesOutcome {
		return agentmsg.Orders{}, fault.New(fault.Unavailable, "the planner is down")
	}
	if report.Claim && p.claimedAt.IsZero() {
		p.claimedAt = time.Now()
	}
	p.agentName = credentials.Agent
	p.outcome = report.Outcome
	return p.orders, nil
}

func (*fakePlanner) AppendLog(context.Context, agentmsg.Credentials, int64, []byte) error { return nil }

func (p *fakePlanner) Record(_ context.Context, _ agentmsg.Credentials, page agentmsg.Page) error {
	p.pages = append(p.pages, page)
	return nil
}

// fixture is a job that starts after a delay, may run for a minute, and has ten seconds of grace.
type fixture struct {
	dir       string
	start     time.Time
	planner   *fakePlanner
	container *fakeContainer
	locations agent.Locations
}

func newFixture(t *testing.T, delay time.Duration) fixture {
	start := time.Now().Add(delay)
	orders := agentmsg.Orders{
		NotBefore: start,
		NotAfter:  start.Add(time.Hour),
		Limit:     iso8601.Duration(time.Minute),
		Grace:     iso8601.Duration(10 * time.Second),
	}
	return fixture{
		dir:       t.TempDir(),
		start:     start,
		planner:   &fakePlanner{orders: orders},
		container: &fakeContainer{killed: make(chan struct{})},
	}
}

// run runs a new agent in the fixture's folder.
func (f fixture) run(ctx context.Context) error {
	jobAgent := &agent.Agent{
		Planner:      f.planner,
		Container:    f.container,
		Locations:    f.locations,
		Log:          slog.New(slog.DiscardHandler),
		Dir:          f.dir,
		StorageDir:   filepath.Join(f.dir, "storage"),
		Timeout:      time.Minute,
		PollInterval: time.Second,
	}
	return jobAgent.Run(ctx)
}

// secondsAfterStart returns how long after the job's start time each of the moments was.
func (f fixture) secondsAfterStart(moments ...time.Time) []float64 {
	var seconds []float64
	for _, moment := range moments {
		seconds = append(seconds, moment.Sub(f.start).Seconds())
	}
	return seconds
}

func (f fixture) expectFailure(t *testing.T, want document.Code) {
	t.Helper()
	outcome := f.planner.outcome
	if outcome == nil || outcome.Failure == nil {
		t.Fatalf("got the outcome %+v, want the failure %s", outcome, want)
	}
	testkit.Equal(t, "the failure", outcome.Failure.Code, want)
	testkit.Equal(t, "the progress", testkit.Must(agent.ReadProgress(f.dir)).Done, true)
}

func TestTheClaimTheStartAndTheLimitComeOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 5*time.Minute)
		testkit.Check(t, f.run(t.Context()))

		testkit.Equal(t, "the claim", f.secondsAfterStart(f.planner.claimedAt), []float64{-60})
		testkit.Equal(t, "the starts", f.secondsAfterStart(f.container.startedAt...), []float64{0})
		testkit.Equal(t, "the stop and the kill", f.secondsAfterStart(f.container.stoppedAt, f.container.killedAt), []float64{60, 70})
		f.expectFailure(t, document.TimeLimit)
	})
}

func TestAnAgentThatIsEndedBeforeTheStartLeavesTheJobToTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 5*time.Minute)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := f.run(ctx); err == nil || f.planner.outcome != nil {
			t.Fatalf("got %v and the outcome %+v, want an error and no outcome", err, f.planner.outcome)
		}

		testkit.Check(t, f.run(t.Context()))
		testkit.Equal(t, "the starts", f.secondsAfterStart(f.container.startedAt...), []float64{0})
	})
}

func TestTheNextAgentDeliversAnOutcomeThatThePlannerMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		f.planner.refusesOutcome = true
		if err := f.run(t.Context()); err == nil {
			t.Fatal("got no error, although the outcome was not delivered")
		}
		testkit.Equal(t, "the progress", testkit.Must(agent.ReadProgress(f.dir)), agent.Progress{Starting: true, Vacated: true})

		f.planner.refusesOutcome = false
		testkit.Check(t, f.run(t.Context()))
		testkit.Equal(t, "the number of starts", len(f.container.startedAt), 1)
		f.expectFailure(t, document.TimeLimit)
	})
}

func TestCodeThatMayHaveRunBeforeACrashIsNotRunAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		const releasedJournal = `{"starting":true,"name":"FIRST","report":{}}`
		testkit.Check(t, os.WriteFile(filepath.Join(f.dir, "journal.json"), []byte(releasedJournal), 0o600))

		testkit.Check(t, f.run(t.Context()))
		testkit.Equal(t, "the number of starts", len(f.container.startedAt), 0)
		testkit.Equal(t, "the agent's name", f.planner.agentName, "FIRST")
		f.expectFailure(t, document.Lost)
	})
}

// registryError implements engine.Unreachable.
type registryError struct{ isBusy bool }

func (registryError) Error() string { return "the registry could not be reached" }
func (e registryError) Busy() bool  { return e.isBusy }

func TestOnlyABusyRegistryIsTriedAgainAfterTheStartTime(t *testing.T) {
	cases := map[string]struct {
		err       registryError
		wantPulls []float64
	}{
		"busy":      {err: registryError{isBusy: true}, wantPulls: []float64{-25, -15, -5, 0, 1, 3, 7, 15, 31}},
		"not there": {err: registryError{isBusy: false}, wantPulls: []float64{-25, -15, -5, 0}},
	}
	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, 25*time.Second)
				f.container.pullErr = test.err
				testkit.Check(t, f.run(t.Context()))

				testkit.Equal(t, "the pulls", f.secondsAfterStart(f.container.pulledAt...), test.wantPulls)
				f.expectFailure(t, document.BadImage)
			})
		})
	}
}
