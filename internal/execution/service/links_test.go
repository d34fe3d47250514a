package service_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// triggered may start from one to two hours after the sandbox's noon.
const triggered = `
triggers: {spec: {conditions: [{name: status, value: COMPLETED, action: start}, {name: status, value: "FAILED, CANCELLED", action: cancel}]}}
datetime: {start: 2027-01-04T13:00Z/PT1H}`

func call(s *coretest.Sandbox, ident, status string) document.TriggerReply {
	return testkit.Must(s.Trigger(s.T.Context(), ident, mustRead(s, ident).TriggerKeys[0], map[string]string{"status": status}))
}

func TestTheTimingRulesOfTriggers(t *testing.T) {
	pass := func(s *coretest.Sandbox, ident string, d time.Duration) (launched bool) {
		s.Clock.Advance(d)
		s.Look(ident)
		return len(s.Runner.Of(ident)) > 0
	}
	t.Run("an early call is remembered", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		if reply := call(s, ident, "COMPLETED"); !reply.Changed || pass(s, ident, 58*time.Minute) || !pass(s, ident, time.Minute) {
			t.Errorf("after %+v it was not launched a lead time before its range", reply)
		}
	})
	t.Run("with no call the job waits, and a call in the range starts it", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		if pass(s, ident, 2*time.Hour) {
			t.Fatal("launched with no call")
		}
		call(s, ident, "completed")
		s.Clock.Advance(5 * time.Minute) // called at the last instant, its task still gets the time to come up
		s.Start(ident).Exit(0, nil)
		expectIdle(s, ident, document.Completed)
	})
	t.Run("the end of the range cancels it, and a late call does nothing", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		s.Look(ident)
		wake, _ := s.Wakes.Load(ident)
		s.Clock.Advance(wake.(time.Time).Sub(s.Now()))
		beforeLook := call(s, ident, "COMPLETED")
		s.Look(ident)
		if after := call(s, ident, "COMPLETED"); beforeLook.Changed || after.Changed || mustRead(s, ident).Reason.Code != document.NeverTriggered {
			t.Errorf("got %+v, %+v and %+v", beforeLook, after, mustRead(s, ident).Reason)
		}
		expectIdle(s, ident, document.Cancelled)
	})
	t.Run("capacity is held from the start of the range to the last end", func(t *testing.T) {
		s := coretest.New(t)
		mustBook(s, wholePool+triggered)
		if next := mustPlan(s, "datetime: {start: 2027-01-04T13:00Z/P1D}")[0].Start.Start; next.Hour() != 15 {
			t.Errorf("the pool is offered from %v", next)
		}
	})
	t.Run("a job that does not come up fails an allowance after its call", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		s.Clock.Advance(time.Hour)
		call(s, ident, "COMPLETED")
		s.Look(ident)
		pass(s, ident, 7*time.Minute)
		expectIdle(s, ident, document.Failed)
	})
	t.Run("a huge call still cancels", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		call(s, ident, "FAILED"+strings.Repeat(" ", 250_000))
		s.Look(ident)
		expectIdle(s, ident, document.Cancelled)
	})
	t.Run("a cancel stops a job that is running", func(t *testing.T) {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		call(s, ident, "COMPLETED")
		s.Clock.Advance(time.Hour)
		agent := s.Start(ident)
		call(s, ident, "CANCELLED")
		agent.Exit(143, nil)
		expectIdle(s, ident, document.Cancelled)
	})
}

func TestRacingTriggersLeaveOneOutcome(t *testing.T) {
	for round := range 30 {
		s := coretest.New(t)
		ident := mustBook(s, triggered)
		s.Clock.Advance(2 * time.Hour)
		var starts [3]document.TriggerReply
		var group sync.WaitGroup
		rivals := []func(){
			func() { s.Clock.Advance(time.Second); s.Look(ident) },
			func() { call(s, ident, "FAILED") },
			func() { _, _ = s.Cancel(t.Context(), owner, ident) }, // which is refused if the job has ended
		}
		for i := range starts {
			if i == round/3%3 {
				group.Go(rivals[round%3])
			}
			group.Go(func() { starts[i] = call(s, ident, "COMPLETED"); s.Look(ident) })
		}
		group.Wait()
		s.Look(ident)

		j, winners := mustRead(s, ident), len(slices.DeleteFunc(starts[:], func(r document.TriggerReply) bool { return !r.Changed }))
		if winners > 1 || (winners == 0) != j.Triggered.IsZero() {
			t.Fatalf("%d calls were told that they started a job that was triggered at %v", winners, j.Triggered)
		}
		if round%3 == 0 && winners == 1 {
			s.Start(ident).Exit(0, nil)
			expectIdle(s, ident, document.Completed)
			continue
		}
		expectIdle(s, ident, document.Cancelled)
		if want := []document.Code{document.NeverTriggered, document.TriggerCancel, document.UserCancel}[round%3]; j.Reason.Code != want {
			t.Errorf("got %+v, want %s", j.Reason, want)
		}
	}
}

func calloutsTo(receivers ...*apitest.Receiver) string {
	const spec = `
- spec:
    triggers: PENDING, RUNNING, COMPLETED, FAILED, CANCELLED
    endpoint: %s
    headers: {X-Key: marker-secret}
    content-type: form
    content: is={{job.status}}&code={{job.exitcode}}&at={{system.date}}`
	text := "callouts:"
	for _, r := range receivers {
		text += fmt.Sprintf(spec, r.URL)
	}
	return text
}

// deliver does what a home does after each change, until nothing more can be sent.
func deliver(s *coretest.Sandbox, ident string) {
	for testkit.Must(s.Owes(s.T.Context(), ident)) {
		testkit.Check(s.T, s.Deliver(s.T.Context(), ident))
	}
	s.Look(ident)
}

func TestCalloutsComeInOrderWithTheValuesOfTheirTime(t *testing.T) {
	s, down, up := coretest.New(t), apitest.NewReceiver(t), apitest.NewReceiver(t)
	down.Misbehave(apitest.Answering(http.StatusTooManyRequests, "Retry-After", "3600"))
	ident := mustBook(s, calloutsTo(down, up))
	agent := s.Start(ident)
	s.Clock.Advance(time.Minute)
	agent.Exit(3, nil)

	const noon = "&code=&at=2027-01-04T12%3A00%3A00Z"
	want := []string{"is=PENDING" + noon, "is=RUNNING" + noon, "is=FAILED&code=3&at=2027-01-04T12%3A01%3A00Z"}
	deliver(s, ident)
	if wake, _ := s.Wakes.Load(ident); !slices.Equal(up.Taken(), want) || len(down.Calls()) != 1 || wake != s.Now().Add(time.Hour) {
		t.Fatalf("got %q and %d tries of the other, with a wake-up at %v", up.Taken(), len(down.Calls()), wake)
	}

	testkit.Check(t, s.Delete(t.Context(), owner, ident))
	down.Misbehave(nil)
	s.Clock.Advance(time.Hour)
	before := stored(s, "job/"+ident)
	if sweep(s); stored(s, "job/"+ident) == before {
		t.Error("the record did not change when the retry was due, so no sender would hear of it")
	}
	if deliver(s, ident); !slices.Equal(down.Taken(), want) || stored(s, "job/"+ident) != "" {
		t.Errorf("got %q; want all of them though the job was deleted, and then no record", down.Taken())
	}
}

func stored(s *coretest.Sandbox, partition string) string {
	return string(testkit.Must(s.Bolt.Get(s.T.Context(), store.Key{Partition: partition, Sort: "-"}))[0].Value)
}

func TestAMessageThatIsGivenUpMakesWayForTheNext(t *testing.T) {
	s, r := coretest.New(t), apitest.NewReceiver(t)
	r.Misbehave(apitest.Answering(http.StatusBadGateway))
	ident := mustBook(s, calloutsTo(r))
	testkit.Must(s.Cancel(t.Context(), owner, ident))
	s.Look(ident)
	deliver(s, ident)
	s.Clock.Advance(iso8601.Day)
	testkit.Check(t, s.Deliver(t.Context(), ident))
	r.Misbehave(nil)
	deliver(s, ident)

	d := mustRead(s, ident).Deliveries
	if len(d) != 2 || d[0].State != document.DeliveryFailed || !strings.Contains(d[0].Error, "502") || d[1].State != document.DeliveryDone {
		t.Errorf("got %+v", d)
	}
	expectIdle(s, ident, document.Cancelled)
}

func TestRacingSendersSendEachMessageOnce(t *testing.T) {
	s, r := coretest.New(t), apitest.NewReceiver(t)
	ident := mustBook(s, calloutsTo(r))
	s.Start(ident).Exit(0, nil)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() { deliver(s, ident) })
	}
	group.Wait()
	var statuses []string
	for _, body := range r.Taken() {
		status, _, _ := strings.Cut(body, "&")
		statuses = append(statuses, status)
	}
	if !slices.Equal(statuses, []string{"is=PENDING", "is=RUNNING", "is=COMPLETED"}) {
		t.Errorf("got %v", statuses)
	}
}

func TestASenderThatWasHeldUpSendsNothingOutOfOrder(t *testing.T) {
	s, r := coretest.New(t), apitest.NewReceiver(t)
	ident := mustBook(s, calloutsTo(r))
	s.Start(ident)
	slow := s.Config
	slow.Store = heldUp{s.Bolt, sync.OnceFunc(func() {
		s.Clock.Advance(20 * time.Second)
		deliver(s, ident)
	})}
	testkit.Check(t, service.New(slow).Deliver(t.Context(), ident))
	if got := r.Taken(); len(got) != 2 || !strings.HasPrefix(got[1], "is=RUNNING") {
		t.Errorf("got %q", got)
	}
}

// heldUp is a store whose answer to a write comes only after something else has happened.
type heldUp struct {
	store.Store
	meanwhile func()
}

func (h heldUp) Write(ctx context.Context, changes ...store.Change) error {
	defer h.meanwhile()
	return h.Store.Write(ctx, changes...)
}

func TestATriggerOfAnOfferThatWasNotTakenDoesNothing(t *testing.T) {
	s := coretest.New(t)
	o := mustPlan(s, triggered)[0]
	_, early := s.Trigger(t.Context(), o.Ident, o.TriggerKeys[0], map[string]string{"status": "COMPLETED"})
	s.Clock.Advance(time.Hour)
	if late := call(s, o.Ident, "COMPLETED"); fault.CodeOf(early) != fault.WrongStatus || late.Changed || len(testkit.Must(s.Runner.List(t.Context()))) > 0 {
		t.Errorf("got %v while it was open, and %+v once it had expired", early, late)
	}
}
