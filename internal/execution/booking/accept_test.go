package booking_test

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestRacingAcceptsOfOneRequestGiveOneJob(t *testing.T) {
	const acceptsPerOffer = 20
	s := coretest.New(t)
	offers := executiontest.Plan(s, executiontest.WholePool)

	var successes [2]atomic.Int32
	var accepts sync.WaitGroup
	for i := range 2 * acceptsPerOffer {
		accepts.Go(func() {
			_, err := coretest.NewService(s.Config).Accept(t.Context(), executiontest.Owner, offers[i%2].Ident)
			if err == nil {
				successes[i%2].Add(1)
				return
			}
			testkit.Equal(t, "the code of a refusal", fault.CodeOf(err), fault.SiblingTaken)
		})
	}
	accepts.Wait()

	jobs := testkit.Must(s.Jobs(t.Context(), executiontest.Owner, control.Filter{Limit: 100})).Jobs
	testkit.Equal(t, "the number of jobs", len(jobs), 1)
	first := successes[0].Load()
	second := successes[1].Load()
	if min(first, second) != 0 || max(first, second) != acceptsPerOffer {
		t.Errorf("%d and %d accepts succeeded; want every accept of one offer, and none of the other", first, second)
	}
}

// interruptedInsert is a store that calls a function just before new offers are stored.
type interruptedInsert struct {
	store.Store
	before func()
}

func (s interruptedInsert) Insert(ctx context.Context, item store.Item) error {
	s.before()
	return s.Store.Insert(ctx, item)
}

func TestARequestThatGetsItsJobWhileFreshOffersAreMadeIsNotOfferedASecond(t *testing.T) {
	cases := map[string]struct {
		acceptedMeanwhile int
		want              fault.Code
	}{
		"the same offer": {acceptedMeanwhile: 0, want: ""},
		"a sibling":      {acceptedMeanwhile: 1, want: fault.SiblingTaken},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s := coretest.New(t)
			offers := executiontest.Plan(s, executiontest.WholePool)
			rival := executiontest.Book(s, executiontest.WholePool)

			config := s.Config
			config.Store = interruptedInsert{Store: config.Store, before: func() {
				executiontest.Cancel(s, rival)
				testkit.Must(s.Accept(t.Context(), executiontest.Owner, offers[c.acceptedMeanwhile].Ident))
			}}
			accepted, err := coretest.NewService(config).Accept(t.Context(), executiontest.Owner, offers[0].Ident)

			testkit.Equal(t, "the error's code", fault.CodeOf(err), c.want)
			if err == nil {
				testkit.Equal(t, "the job's status", accepted.Status, document.Pending)
			}
		})
	}
}

func TestAnOfferIsNotBookedOnAPoolThatHasShrunk(t *testing.T) {
	s := coretest.New(t)
	ident := executiontest.Plan(s, executiontest.WholePool)[0].Ident

	s.Config.Catalogue = testkit.Catalogue()
	s.Config.Catalogue.Pools[0].Capacity.Cores = 2
	_, err := coretest.NewService(s.Config).Accept(t.Context(), executiontest.Owner, ident)
	testkit.Equal(t, "the error's code", fault.CodeOf(err), fault.SlotGone)
}

func TestAcceptsThatRaceCannotPassTheQuotaOrTheDisk(t *testing.T) {
	for resources, wantRefusal := range map[string]fault.Code{
		scenario.SavedStorage("size: 30MiB"):                           fault.OverQuota,
		scenario.MountedStorage("rw", "ephemeral-storage", "size: 30"): fault.SlotGone,
	} {
		s := servertest.NewWithVOSpace(t, "")
		// The jobs are small, so that they all find cores.
		request := testkit.Executable + strings.Replace(resources, "compute: {", "compute: {mincores: 0.1, ", 1)

		var accepts []func() error
		for range 8 {
			ident := s.Offer(request).Ident
			accepts = append(accepts, func() error {
				_, err := s.Accept(t.Context(), apitest.SingleUser("local"), ident)
				return err
			})
		}
		testkit.Equal(t, "the number of jobs accepted with "+resources, race(t, accepts, wantRefusal), 3)
	}
}

// race runs all accepts at once, and returns how many succeeded. Each of the others must fail with wantRefusal.
func race(t *testing.T, accepts []func() error, wantRefusal fault.Code) int {
	var successes atomic.Int32
	var running sync.WaitGroup
	for _, accept := range accepts {
		running.Go(func() {
			err := accept()
			if err == nil {
				successes.Add(1)
				return
			}
			if fault.CodeOf(err) != wantRefusal {
				t.Errorf("got %v, want success or the code %s", err, wantRefusal)
			}
		})
	}
	running.Wait()
	return int(successes.Load())
}

func TestOffersWithSecretsAreSoonForgotten(t *testing.T) {
	s := coretest.New(t)
	ident := executiontest.PlanWithSecrets(s, apitest.NewReceiver(t))

	s.Clock.Advance(16 * time.Minute)
	_, err := s.Job(t.Context(), executiontest.Owner, ident)
	testkit.Equal(t, "the error's code", fault.CodeOf(err), fault.NotFound)
}

// countingStore counts the round trips to a store.
type countingStore struct {
	store.Store
	roundTrips int
}

func (c *countingStore) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	c.roundTrips++
	return c.Store.Get(ctx, keys...)
}

func (c *countingStore) Write(ctx context.Context, changes ...store.Change) error {
	c.roundTrips++
	return c.Store.Write(ctx, changes...)
}

func (c *countingStore) Insert(ctx context.Context, item store.Item) error {
	c.roundTrips++
	return c.Store.Insert(ctx, item)
}

func TestPlanningTakesTwoRoundTripsAndAcceptingThree(t *testing.T) {
	counter := &countingStore{}
	s := coretest.New(t, func(c *coretest.Config) {
		counter.Store = c.Store
		c.Store = counter
	})

	ident := executiontest.Plan(s, "datetime: {minduration: P2D}")[0].Ident
	testkit.Equal(t, "the round trips of planning", counter.roundTrips, 2)

	counter.roundTrips = 0
	testkit.Must(s.Accept(t.Context(), executiontest.Owner, ident))
	testkit.Equal(t, "the round trips of accepting", counter.roundTrips, 3)
}
