package storetest

import (
	"log/slog"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// acceptRace gives half of the accepts a service of their own, as on AWS, so that only the store keeps them apart. The others share two.
// The slot passes midnight, so each booking takes two calendar pages.
func acceptRace(t *testing.T, s store.Store) {
	const accepts, slots = 200, 4
	config := service.Config{Catalogue: testkit.Catalogue(), Store: s, CheckHost: testkit.AnyHost, Clock: testkit.NewClock().Now, Log: slog.New(slog.DiscardHandler)}
	request := testkit.Request(testkit.Executable + "datetime: {start: 2027-01-05T23:30Z}")

	var group sync.WaitGroup
	errs, start := make([]error, accepts), make(chan struct{})
	shared := []*service.Service{service.New(config), service.New(config)}
	for i := range accepts {
		planner := service.New(config)
		if i%4 < len(shared) {
			planner = shared[i%4]
		}
		answer, err := planner.Plan(t.Context(), apitest.Sole("ada"), request)
		testkit.Check(t, err)
		group.Go(func() {
			<-start
			_, errs[i] = planner.Accept(t.Context(), apitest.Sole("ada"), answer.Offers.Offers[0].Ident)
		})
	}
	close(start)
	group.Wait()

	got := map[fault.Code]int{}
	for _, err := range errs {
		got[fault.CodeOf(err)]++
	}
	page, err := service.New(config).Jobs(t.Context(), apitest.Sole("ada"), service.Filter{Limit: accepts})
	testkit.Check(t, err)
	if got[""] != slots || got[fault.SlotGone] != accepts-slots || len(page.Jobs) != slots {
		t.Errorf("got %d jobs from the answers %v, want %d jobs and every other slot gone", len(page.Jobs), got, slots)
	}
}
