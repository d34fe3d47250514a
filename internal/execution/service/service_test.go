package service_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

var owner = apitest.Sole("vera")

const wholePool = "resources: {compute: {mincores: 4}}\n"

func mustPlan(s *coretest.Sandbox, request string) []offer.Offer {
	return testkit.Must(s.Plan(s.T.Context(), owner, testkit.Request(testkit.Executable+request))).Offers.Offers
}

func mustBook(s *coretest.Sandbox, request string) string {
	return testkit.Must(s.Accept(s.T.Context(), owner, mustPlan(s, request)[0].Ident)).Ident
}

func mustRead(s *coretest.Sandbox, ident string) job.Job {
	return testkit.Must(s.Job(s.T.Context(), owner, ident))
}

func sweep(s *coretest.Sandbox) { testkit.Check(s.T, s.Sweep(s.T.Context(), s.Look)) }

// expectIdle checks that a job has ended, and has left no task, wake-up or booking.
func expectIdle(s *coretest.Sandbox, ident string, status document.Status) {
	s.T.Helper()
	_, waking := s.Wakes.Load(ident)
	free := mustPlan(s, wholePool+"datetime: {minduration: P7D}")[0].Start.Start
	if j := mustRead(s, ident); j.Status != status || waking || len(s.Runner.Of(ident)) > 0 || free.After(s.Now()) {
		s.T.Errorf("got %s (%+v), a wake-up %v, tasks %v and the pool free from %v; want %s and nothing left", j.Status, j.Reason, waking, s.Runner.Of(ident), free, status)
	}
}

func TestRacingAcceptsOfOneRequestGiveOneJob(t *testing.T) {
	s := coretest.New(t)
	offers := mustPlan(s, wholePool)
	var group sync.WaitGroup
	var accepted [2]atomic.Int32
	for i := range 40 {
		group.Go(func() {
			switch _, err := service.New(s.Config).Accept(t.Context(), owner, offers[i%2].Ident); fault.CodeOf(err) {
			case "":
				accepted[i%2].Add(1)
			case fault.SiblingTaken:
			default:
				t.Errorf("got %v, want the job or its sibling taken", err)
			}
		})
	}
	group.Wait()
	jobs := testkit.Must(s.Jobs(t.Context(), owner, service.Filter{Limit: 100})).Jobs
	if a, b := accepted[0].Load(), accepted[1].Load(); len(jobs) != 1 || a*b != 0 || a+b != 20 {
		t.Errorf("got %d jobs, with %d and %d accepts; want every accept of one offer, and none of the other", len(jobs), a, b)
	}
}

// slowInsert has something happen while new offers are being stored.
type slowInsert struct {
	store.Store
	meanwhile func()
}

func (s slowInsert) Insert(ctx context.Context, item store.Item) error {
	s.meanwhile()
	return s.Store.Insert(ctx, item)
}

func TestARequestThatGetsItsJobWhileFreshOffersAreMadeIsNotOfferedASecond(t *testing.T) {
	for taken, want := range []fault.Code{"", fault.SiblingTaken} {
		s := coretest.New(t)
		offers, rival, config := mustPlan(s, wholePool), mustBook(s, wholePool), s.Config
		config.Store = slowInsert{config.Store, func() {
			testkit.Must(s.Cancel(t.Context(), owner, rival))
			s.Look(rival)
			testkit.Must(s.Accept(t.Context(), owner, offers[taken].Ident))
		}}
		j, err := service.New(config).Accept(t.Context(), owner, offers[0].Ident)
		if fault.CodeOf(err) != want || err == nil && j.Status != document.Pending {
			t.Errorf("offer %d was taken meanwhile: got a job that is %q, and %v; want the code %q", taken, j.Status, err, want)
		}
	}
}

func TestTheSweepAloneTakesAJobToItsEnd(t *testing.T) {
	s := coretest.New(t)
	ident := mustBook(s, wholePool+"datetime: {start: 2027-01-04T23:30Z, minduration: P2D}")
	if sweep(s); len(s.Runner.Of(ident)) > 0 {
		t.Fatal("launched hours early")
	}
	s.Clock.Advance(11*time.Hour + 29*time.Minute)
	if sweep(s); len(s.Runner.Of(ident)) != 1 {
		t.Fatal("not launched a lead time ahead of its start")
	}
	agent := s.Start(ident)
	agent.Print(0, "output")
	for _, wait := range []time.Duration{2 * iso8601.Day, 40 * time.Second, 10 * time.Second} {
		s.Clock.Advance(wait)
		sweep(s)
	}
	expectIdle(s, ident, document.Cancelled)

	s.Clock.Advance(31 * iso8601.Day)
	sweep(s)
	for _, partition := range []string{"job/" + ident, "jobs/" + owner.User(), "jobs/*", "due"} {
		if left := testkit.Must(s.Bolt.Query(t.Context(), store.Query{Partition: partition, Limit: 1})).Items; len(left) > 0 {
			t.Errorf("%s is left after the job's destruction time", partition)
		}
	}
	if left := testkit.Must(s.Config.Blobs.List(t.Context(), "jobs/"+ident+"/log", "", 1)); len(left) > 0 {
		t.Error("the log is left after the job's destruction time")
	}
}

func TestTheSweepRemovesTasksOfNoLiveJob(t *testing.T) {
	s := coretest.New(t)
	ident := mustBook(s, "")
	s.Start(ident)
	for _, id := range []runner.ID{{Job: "stranger", Attempt: 1}, {Job: ident, Attempt: 7}} {
		testkit.Check(t, s.Runner.Launch(t.Context(), runner.Task{ID: id}))
	}
	sweep(s)
	if got := testkit.Must(s.Runner.List(t.Context())); len(got) != 1 || got[0] != (runner.ID{Job: ident, Attempt: 1}) {
		t.Errorf("got %v, want only the live task", got)
	}
}

func TestAStartGivesBackTheRestOfTheRange(t *testing.T) {
	s := coretest.New(t)
	ident := mustBook(s, wholePool)
	next := func() string { return mustPlan(s, "")[0].Start.Start.Format(time.TimeOnly) }
	before := next()
	agent := s.Start(ident)
	s.Look(ident)
	if after := next(); before != "13:13:00" || after != "13:02:00" {
		t.Errorf("the next job could start at %s and then at %s, want 13:13 and then 13:02", before, after)
	}
	agent.Exit(0, nil)
	expectIdle(s, ident, document.Completed)
}

func TestARunnerThatRefusesIsTriedUntilTheAllowanceEnds(t *testing.T) {
	s := coretest.New(t)
	s.Runner.Refusal = &runner.RefusedError{Cause: errors.New("no instances")}
	ident := mustBook(s, wholePool)
	for s.Look(ident); !mustRead(s, ident).Status.Ended(); s.Look(ident) {
		wake, _ := s.Wakes.Load(ident)
		s.Clock.Advance(wake.(time.Time).Sub(s.Now()))
	}
	if j := mustRead(s, ident); j.Task.Attempt < 10 || !strings.Contains(j.Reason.Text, "no instances") || !j.Ended.After(j.LastStart()) {
		t.Errorf("got %d attempts until %v, and %+v", j.Task.Attempt, j.Ended, j.Reason)
	}
	expectIdle(s, ident, document.Failed)
}

// faulty fails one write, before or after making it.
type faulty struct {
	store.Store
	countdown int
	after     bool
}

var errInjected = errors.New("injected")

func (f *faulty) Write(ctx context.Context, changes ...store.Change) error {
	if f.countdown--; f.countdown != 0 {
		return f.Store.Write(ctx, changes...)
	}
	if f.after {
		return errors.Join(errInjected, f.Store.Write(ctx, changes...))
	}
	return errInjected
}

func TestAnyOneWriteMayFailOrSeemTo(t *testing.T) {
	for n := 1; ; n++ {
		for _, after := range []bool{false, true} {
			f := &faulty{countdown: n, after: after}
			s := coretest.New(t, func(c *service.Config) { f.Store, c.Store = c.Store, f })
			again := func(call func() error) {
				if err := call(); errors.Is(err, errInjected) {
					s.Clock.Advance(3 * time.Second)
					testkit.Check(t, call())
				} else {
					testkit.Check(t, err)
				}
			}
			ident := mustPlan(s, wholePool)[0].Ident
			look := func() error { return s.Reconcile(t.Context(), ident) }
			again(func() error { _, err := s.Accept(t.Context(), owner, ident); return err })
			again(look)

			tasks := s.Runner.Of(ident)
			if len(tasks) != 1 {
				t.Fatalf("write %d failed (made: %v): got %d tasks, want 1", n, after, len(tasks))
			}
			badge := agentmsg.Credentials{Job: ident, Token: tasks[0].Token, Attempt: tasks[0].Attempt, Agent: "a"}
			for _, report := range []agentmsg.Report{{Claim: true}, {Started: s.Now()}, {Outcome: &agentmsg.Outcome{Ended: s.Now(), ExitCode: new(0)}}} {
				again(func() error { _, err := s.Report(t.Context(), badge, report); return err })
				again(look)
			}
			expectIdle(s, ident, document.Completed)
			if f.countdown > 0 {
				if n < 7 {
					t.Errorf("a whole job took only %d writes, so the faults missed some", n-1)
				}
				return
			}

			// Capacity that was released twice would now let a second job in.
			if mustBook(s, wholePool); !mustPlan(s, wholePool)[0].Start.Start.After(s.Now()) {
				t.Errorf("write %d failed (made: %v): the pool has grown", n, after)
			}
		}
	}
}

func TestAnAgentActsOnlyForItsOwnJob(t *testing.T) {
	s := coretest.New(t)
	mine, theirs := s.Start(mustBook(s, "")).Badge, s.Start(mustBook(s, "")).Badge
	for _, c := range []struct {
		change func(*agentmsg.Credentials)
		want   fault.Code
	}{
		{func(b *agentmsg.Credentials) { b.Job = theirs.Job }, fault.NotFound},
		{func(b *agentmsg.Credentials) { b.Token = "" }, fault.NotFound},
		{func(b *agentmsg.Credentials) { b.Job, b.Token = strings.Repeat("a", 26), "" }, fault.NotFound},
		{func(b *agentmsg.Credentials) { b.Attempt++ }, fault.WrongStatus},
		{func(b *agentmsg.Credentials) { b.Agent = "rival" }, fault.WrongStatus},
	} {
		badge := mine
		c.change(&badge)
		_, ordered := s.Orders(t.Context(), badge, 0)
		_, reported := s.Report(t.Context(), badge, agentmsg.Report{Claim: true})
		for _, err := range []error{ordered, reported, s.AppendLog(t.Context(), badge, 0, []byte("x"))} {
			if fault.CodeOf(err) != c.want {
				t.Errorf("%+v: got %v, want %s", badge, err, c.want)
			}
		}
	}
}

func TestALogReadsWholeHoweverItsChunksOverlap(t *testing.T) {
	const text = "0123456789abcdefghij"
	s := coretest.New(t)
	agent := s.Start(mustBook(s, ""))
	for _, cut := range [][2]int64{{0, 4}, {0, 4}, {4, 9}, {4, 12}, {0, 7}, {12, 13}, {7, 20}} {
		agent.Print(cut[0], text[cut[0]:cut[1]])
	}
	for offset := range len(text) + 2 {
		var got strings.Builder
		testkit.Check(t, s.CopyLog(t.Context(), &got, mustRead(s, agent.Badge.Job), int64(offset), agentmsg.LargestLog))
		if want := text[min(offset, len(text)):]; got.String() != want {
			t.Errorf("from %d: got %q, want %q", offset, got.String(), want)
		}
	}
}

func TestAnotherOwnerSeesNothing(t *testing.T) {
	s := coretest.New(t)
	for _, ident := range []string{mustBook(s, ""), mustPlan(s, "")[0].Ident} {
		_, read := s.Job(t.Context(), apitest.Sole("other"), ident)
		_, accepted := s.Accept(t.Context(), apitest.Sole("other"), ident)
		_, cancelled := s.Cancel(t.Context(), apitest.Sole("other"), ident)
		for _, err := range []error{read, accepted, cancelled, s.Delete(t.Context(), apitest.Sole("other"), ident)} {
			if fault.CodeOf(err) != fault.NotFound {
				t.Errorf("got %v, want not found", err)
			}
		}
	}
	if got := testkit.Must(s.Jobs(t.Context(), apitest.Sole("other"), service.Filter{Limit: 9})).Jobs; len(got) > 0 {
		t.Errorf("got %d jobs in another's list", len(got))
	}
}

func TestAnOfferIsNotBookedOnAPoolThatHasShrunk(t *testing.T) {
	s := coretest.New(t)
	ident := mustPlan(s, wholePool)[0].Ident
	s.Config.Catalogue = testkit.Catalogue()
	s.Config.Catalogue.Pools[0].Capacity.Cores = 2
	if _, err := service.New(s.Config).Accept(t.Context(), owner, ident); fault.CodeOf(err) != fault.SlotGone {
		t.Errorf("got %v, want the slot gone", err)
	}
}

// counting counts round trips.
type counting struct {
	store.Store
	trips int
}

func (c *counting) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	c.trips++
	return c.Store.Get(ctx, keys...)
}

func (c *counting) Write(ctx context.Context, changes ...store.Change) error {
	c.trips++
	return c.Store.Write(ctx, changes...)
}

func (c *counting) Insert(ctx context.Context, item store.Item) error {
	c.trips++
	return c.Store.Insert(ctx, item)
}

func TestPlanningTakesTwoRoundTripsAndAcceptingThree(t *testing.T) {
	counter := &counting{}
	s := coretest.New(t, func(c *service.Config) { counter.Store, c.Store = c.Store, counter })
	ident := mustPlan(s, "datetime: {minduration: P2D}")[0].Ident
	planning := counter.trips
	testkit.Must(s.Accept(t.Context(), owner, ident))
	if accepting := counter.trips - planning; planning != 2 || accepting != 3 {
		t.Errorf("got %d and %d round trips", planning, accepting)
	}
}
