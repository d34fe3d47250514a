package storetest

import (
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// testAcceptRace accepts many offers for the same few slots at once.
//
// Half of the accepts have a coretest.Service of their own, like separate Lambda functions, so that only the store keeps them
// from overbooking. The other half share two services, like calls to one process.
// The slot runs past midnight, so each booking changes two calendar pages.
func testAcceptRace(t *testing.T, s store.Store) {
	const (
		accepts   = 200
		freeSlots = 4 // The test's pool has room for this many of the jobs.
	)
	config := coretest.New(t, func(c *coretest.Config) { c.Store = s }).Config
	user := apitest.SingleUser("ada")
	request := testkit.Request(testkit.Executable + "datetime: {start: 2027-01-05T23:30Z}")
	shared := []*coretest.Service{coretest.NewService(config), coretest.NewService(config)}

	var group sync.WaitGroup
	results := make([]error, accepts)
	start := make(chan struct{})
	for i := range accepts {
		planner := coretest.NewService(config)
		// Of every four accepts, the first two use the shared services.
		if position := i % 4; position < len(shared) {
			planner = shared[position]
		}
		answer, err := planner.Plan(t.Context(), user, request)
		testkit.Check(t, err)
		group.Go(func() {
			<-start
			_, results[i] = planner.Accept(t.Context(), user, answer.Offers.Offers[0].Ident)
		})
	}
	close(start)
	group.Wait()

	// An accept that succeeded counts under the empty code.
	countByCode := map[fault.Code]int{}
	for _, err := range results {
		countByCode[fault.CodeOf(err)]++
	}
	testkit.Equal(t, "the results of the accepts", countByCode, map[fault.Code]int{"": freeSlots, fault.SlotGone: accepts - freeSlots})

	page, err := coretest.NewService(config).Jobs(t.Context(), user, control.Filter{Limit: accepts})
	testkit.Check(t, err)
	testkit.Equal(t, "the number of jobs", len(page.Jobs), freeSlots)
}
