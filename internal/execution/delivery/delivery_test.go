package delivery_test

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

// receivedStatuses returns the status in each message that a receiver has accepted.
func receivedStatuses(receiver *apitest.Receiver) []string {
	var statuses []string
	for _, body := range receiver.AcceptedBodies() {
		firstField, _, _ := strings.Cut(body, "&")
		statuses = append(statuses, strings.TrimPrefix(firstField, "is="))
	}
	return statuses
}

func TestCalloutsComeInOrderWithTheValuesOfTheirTime(t *testing.T) {
	s := coretest.New(t)
	healthy := apitest.NewReceiver(t)
	busy := apitest.NewReceiver(t)
	busy.SetHandler(apitest.RespondWith(http.StatusTooManyRequests, "Retry-After", "3600"))

	ident := executiontest.Book(s, executiontest.CalloutsTo(busy, healthy))
	agent := s.Start(ident)
	s.Clock.Advance(time.Minute)
	agent.Exit(3, nil)
	executiontest.DeliverAll(s, ident)

	want := []string{
		"is=PENDING&code=&at=2027-01-04T12%3A00%3A00Z",
		"is=RUNNING&code=&at=2027-01-04T12%3A00%3A00Z",
		"is=FAILED&code=3&at=2027-01-04T12%3A01%3A00Z",
	}
	testkit.Equal(t, "the healthy receiver's messages", healthy.AcceptedBodies(), want)
	testkit.Equal(t, "the number of calls to the busy receiver", len(busy.Calls()), 1)
	testkit.Equal(t, "the wake-up", executiontest.WakeUp(s, ident), s.Now().Add(time.Hour))

	// The other receiver must still get its messages, although the job is deleted.
	testkit.Check(t, s.Delete(t.Context(), executiontest.Owner, ident))
	busy.SetHandler(nil)
	s.Clock.Advance(time.Hour)
	before := executiontest.StoredJob(s, ident)
	executiontest.Sweep(s)
	if executiontest.StoredJob(s, ident) == before {
		t.Error("the record did not change when the retry was due, so no sender would hear of it")
	}

	executiontest.DeliverAll(s, ident)
	testkit.Equal(t, "the busy receiver's messages", busy.AcceptedBodies(), want)
	testkit.Equal(t, "the job's record after the last message", executiontest.StoredJob(s, ident), "")
}

func TestAMessageThatIsGivenUpMakesWayForTheNext(t *testing.T) {
	s := coretest.New(t)
	receiver := apitest.NewReceiver(t)
	receiver.SetHandler(apitest.RespondWith(http.StatusBadGateway))
	ident := executiontest.Book(s, executiontest.CalloutsTo(receiver))
	executiontest.Cancel(s, ident)
	executiontest.DeliverAll(s, ident)

	s.Clock.Advance(iso8601.Day)
	testkit.Check(t, s.Deliver(t.Context(), ident))
	receiver.SetHandler(nil)
	executiontest.DeliverAll(s, ident)

	deliveries := executiontest.Job(s, ident).Deliveries
	if len(deliveries) != 2 {
		t.Fatalf("got %+v, want two deliveries", deliveries)
	}
	testkit.Equal(t, "the first delivery's state", deliveries[0].State, document.DeliveryFailed)
	executiontest.ExpectContains(t, "the first delivery's error", deliveries[0].Error, "502")
	testkit.Equal(t, "the second delivery's state", deliveries[1].State, document.DeliveryDone)
	executiontest.ExpectEnded(s, ident, document.Cancelled)
}

func TestRacingSendersSendEachMessageOnce(t *testing.T) {
	s := coretest.New(t)
	receiver := apitest.NewReceiver(t)
	ident := executiontest.Book(s, executiontest.CalloutsTo(receiver))
	s.Start(ident).Exit(0, nil)

	var senders sync.WaitGroup
	for range 8 {
		senders.Go(func() { executiontest.DeliverAll(s, ident) })
	}
	senders.Wait()
	testkit.Equal(t, "the statuses received", receivedStatuses(receiver), []string{"PENDING", "RUNNING", "COMPLETED"})
}

// delayedReply is a store that calls a function after each write, before the writer gets its answer.
type delayedReply struct {
	store.Store
	afterWrite func()
}

func (d delayedReply) Write(ctx context.Context, changes ...store.Change) error {
	defer d.afterWrite()
	return d.Store.Write(ctx, changes...)
}

func TestASenderThatWasHeldUpSendsNothingOutOfOrder(t *testing.T) {
	s := coretest.New(t)
	receiver := apitest.NewReceiver(t)
	ident := executiontest.Book(s, executiontest.CalloutsTo(receiver))
	s.Start(ident)

	// The slow sender claims the first message. Before it learns that, another sender takes over and sends both messages.
	slowConfig := s.Config
	slowConfig.Store = delayedReply{Store: s.Bolt, afterWrite: sync.OnceFunc(func() {
		s.Clock.Advance(20 * time.Second)
		executiontest.DeliverAll(s, ident)
	})}
	testkit.Check(t, coretest.NewService(slowConfig).Deliver(t.Context(), ident))

	testkit.Equal(t, "the statuses received", receivedStatuses(receiver), []string{"PENDING", "RUNNING"})
}
