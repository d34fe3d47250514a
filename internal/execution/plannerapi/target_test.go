package plannerapi_test

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// countingStore counts the reads of a store.
type countingStore struct {
	store.Store
	reads atomic.Int64
}

func (s *countingStore) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	s.reads.Add(1)
	return s.Store.Get(ctx, keys...)
}

// unusedFederation makes a planner one that has upstreams. Calling any of its methods panics, and so fails the test.
type unusedFederation struct{ plannerapi.Federation }

func TestTellingLocalFromRelayedCostsALocalCallNoRead(t *testing.T) {
	counted := &countingStore{}
	core := coretest.New(t, func(config *coretest.Config) {
		counted.Store = config.Store
		config.Store = counted
	})
	plain := listen(t, core, localAPI(core))
	federatedAPI := localAPI(core)
	federatedAPI.Federation = unusedFederation{}
	federated := listen(t, core, federatedAPI)

	// Each count is what the services need for the call, with nothing added for finding out where the job is.
	cases := []struct {
		method, path, body string
		reads              int64
	}{
		{get, "/offers/{ident}", "", 1},
		{post, "/offers/{ident}", "status: ACCEPTED", 1},
		{get, "/jobs/{ident}", "", 1},
		{get, "/jobs/{ident}/phase", "", 1},
		{get, "/jobs/{ident}/logs", "", 1},
		{get, "/jobs/{ident}/results", "", 1},
		{post, "/jobs/{ident}/phase", "PHASE=RUN", 2},
		{post, "/jobs/{ident}", "status: CANCELLED", 2},
		{http.MethodDelete, "/jobs/{ident}", "", 4},
	}
	for _, tc := range cases {
		for _, s := range []testServer{plain, federated} {
			path := strings.Replace(tc.path, "{ident}", plain.Book(laterJob).Ident, 1)
			counted.reads.Store(0)

			if reply := s.Do(tc.method, path, tc.body); reply.Status >= http.StatusBadRequest {
				t.Errorf("%s %s: got %+v", tc.method, tc.path, reply)
			}
			testkit.Equal(t, "reads for "+tc.method+" "+tc.path, counted.reads.Load(), tc.reads)
		}
	}
}
