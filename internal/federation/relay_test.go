package federation_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/federation"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// listedIdents returns the idents of all the caller's jobs. It reads them in pages of two.
func listedIdents(caller apitest.Caller) []string {
	var idents []string
	next := "/jobs?limit=2"
	for next != "" {
		page := apitest.Expect[document.JobList](caller, http.StatusOK, http.MethodGet, next, "")
		for _, job := range page.Jobs {
			idents = append(idents, job.Ident)
		}
		next = page.Next
	}
	return idents
}

// offerWithLostSlot returns an offer whose slot another job has taken since it was made.
func offerWithLostSlot(gateway *servertest.Site) document.Offer {
	asked := anyJob + "datetime: {start: 2027-02-01T00:00Z/P1D}\n" + wholePool()
	offer := gateway.Offer(asked)
	gateway.Book(asked)
	return offer
}

func TestAJobStaysWithTheUpstreamThatTookIt(t *testing.T) {
	const config = "federation: {upstreams: {name: u, url: %s}}"
	original := newUpstream(t, "up", 1)
	replacement := newUpstream(t, "other", 1)
	gateway := newGateway(t, config, original.URL)
	offer := gateway.Book(anyJob)

	gateway.Configure(fmt.Sprintf(config, replacement.URL), servertest.NoPools)
	testkit.Equal(t, "status of the job", gateway.Job(offer.Ident).Status, document.Pending)
	testkit.Equal(t, "calls to the new upstream", len(replacement.Front.Calls()), 0)
}

func TestTheProxyServesUWSListsAndLostSlots(t *testing.T) {
	upstream := newUpstream(t, "up", 0.001)
	gateway := servertest.New(t).Configure("federation: {upstreams: [" + upstream.URL + "]}")

	checkListMergesLocalAndRelayedJobs(t, gateway)
	checkUWSIsRelayed(t, gateway, upstream)

	late := offerWithLostSlot(gateway)
	problem := apitest.Expect[document.Problem](gateway.Caller, http.StatusConflict, http.MethodPost, late.Href, "status: ACCEPTED")
	if len(problem.Offers) == 0 {
		t.Fatal("got no fresh offers for a lost slot")
	}
	fresh := problem.Offers[0]
	testkit.Equal(t, "status of accepting a fresh offer", gateway.Do(http.MethodPost, fresh.Href, "status: ACCEPTED").Status, http.StatusOK)

	listedIdents(gateway.Caller) // Listing caches the job.
	upstream.Front.SetHandler(apitest.DropConnection)
	reply := gateway.Do(http.MethodGet, fresh.Job, "")
	testkit.Equal(t, "status of the job's route with the upstream down", reply.Status, http.StatusServiceUnavailable)
	if idents := listedIdents(gateway.Caller); !slices.Contains(idents, fresh.Ident) {
		t.Errorf("with the upstream down, the list is %v and lacks %s", idents, fresh.Ident)
	}
}

func checkListMergesLocalAndRelayedJobs(t *testing.T, gateway *servertest.Site) {
	var newestFirst []string
	for i := range 5 {
		gateway.Sandbox.Clock.Advance(time.Second)
		offers := gateway.Plan(anyJob + "resources: {compute: {mincores: 0.1}}").Offers

		// Local and relayed jobs take turns.
		index := slices.IndexFunc(offers, func(offer document.Offer) bool { return len(offer.Platform.Via) == i%2 })
		gateway.PostForm(offers[index].Job+"/phase", "PHASE=RUN")
		newestFirst = slices.Insert(newestFirst, 0, offers[index].Ident)
	}
	testkit.Equal(t, "list of jobs", listedIdents(gateway.Caller), newestFirst)
}

func checkUWSIsRelayed(t *testing.T, gateway, upstream *servertest.Site) {
	created := gateway.PostForm("/jobs", "PHASE=RUN&EXECUTIONDURATION=60&REQUEST="+url.QueryEscape(anyJob))
	jobURL := created.Header.Get("Location")
	gateway.Do(http.MethodPost, jobURL+"/phase?PHASE=RUN", "{}") // The body must not be taken for an order to cancel.

	if body := gateway.Do(http.MethodGet, jobURL, "").Body; strings.Contains(body, upstream.URL) {
		t.Errorf("the job shows the upstream's URL: %s", body)
	}
	testkit.Equal(t, "execution duration", gateway.Do(http.MethodGet, jobURL+"/executionduration", "").Body, "60")
	testkit.Equal(t, "status of the job on the upstream", upstream.Job(path.Base(jobURL)).Status, document.Pending)

	deleted := gateway.Do(http.MethodDelete, jobURL, "")
	testkit.Equal(t, "redirect after deleting", deleted.Header.Get("Location"), gateway.URL+"/jobs")
	testkit.Equal(t, "status of the deleted job's route", gateway.Do(http.MethodGet, jobURL, "").Status, http.StatusNotFound)
}

// storeWithoutNewRelays fails each write that would create a relay.
type storeWithoutNewRelays struct{ store.Store }

func (s storeWithoutNewRelays) Write(ctx context.Context, changes ...store.Change) error {
	for _, change := range changes {
		if strings.HasPrefix(change.Partition, federation.RelayPrefix) && change.Version == 0 {
			return testkit.ErrInjected
		}
	}
	return s.Store.Write(ctx, changes...)
}

func TestFreshOffersThatCannotBeStoredAreNotShown(t *testing.T) {
	upstream := newUpstream(t, "up", 1)
	gateway := newGateway(t, "federation: {upstreams: [%s]}", upstream.URL)
	late := offerWithLostSlot(gateway)
	gateway.Federation.Store = storeWithoutNewRelays{Store: gateway.Federation.Store}

	problem := apitest.Expect[document.Problem](gateway.Caller, http.StatusConflict, http.MethodPost, late.Href, "status: ACCEPTED")
	testkit.Equal(t, "code", problem.Code, fault.SlotGone)
	testkit.Equal(t, "number of fresh offers", len(problem.Offers), 0)
}
