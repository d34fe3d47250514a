package plannerapi_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

func TestAnOfferInItsCanonicalForm(t *testing.T) {
	s := mustServe(t)
	reply := s.Do(post, "/request", `request:
  executable: {type: oci-container, spec: {image: ghcr.io/a/b, version: 1.10}}
  resources: {compute: {name: main, mincores: 2, maxcores: 2, minmemory: 4G, maxmemory: 4G}}
  datetime: {start: 2027-01-05T20:00, maxduration: 1H}`)
	_, afterPrefix, _ := strings.Cut(reply.Body, "/offers/")
	ident := afterPrefix[:identLength]
	// An ident that starts with a digit is written in quotes.
	got := strings.NewReplacer(s.URL, "URL", `"`+ident+`"`, "IDENT", ident, "IDENT").Replace(reply.Body)
	want := `result: "YES"
offers:
  - name: offer-001
    ident: IDENT
    href: URL/offers/IDENT
    job: URL/jobs/IDENT
    status: OFFERED
    expires: "2027-01-04T12:05:00Z"
    platform:
      name: execplan
      pool: main
    cost:
      currency: USD
      min: 0.1
      max: 0.1
    executable:
      type: https://www.purl.org/ivoa.net/executable-types/oci-container
      spec:
        os: linux
        arch: amd64
        repo: ghcr.io
        image: a/b
        version: "1.10"
    resources:
      compute:
        - name: main
          type: https://www.purl.org/ivoa.net/resource-types/generic-compute
          spec:
            mincores: 2
            maxcores: 2
            minmemory: 4
            maxmemory: 4
    datetime:
      - start: "2027-01-05T20:00:00Z"
        minduration: PT1H
        maxduration: PT1H
warnings:
  - path: datetime[0].start
    line: 4
    text: has no time zone, and is read as UTC
`
	testkit.Equal(t, "response", got, want)
}

func TestANoHasReasonsAndAlternativesThatGetYes(t *testing.T) {
	s := mustServe(t)
	type response struct {
		Result       string
		Reasons      []document.Reason
		Alternatives []struct{ Request json.RawMessage }
	}
	no := apitest.Expect[response](s.Caller, http.StatusOK, post, "/request",
		anyJob+"resources: {compute: {mincores: 64}}\nauthentication: {type: basic-auth, spec: {username: u, password: hunter2}}")
	if no.Result != document.No || len(no.Reasons) != 2 || len(no.Alternatives) != 1 {
		t.Fatalf("got %+v, want two reasons and one alternative", no)
	}
	alternative := string(no.Alternatives[0].Request)
	if strings.Contains(alternative, "hunter2") {
		t.Errorf("the alternative has the password: %s", alternative)
	}
	s.Offer(alternative)

	got := s.Plan(anyJob + "datetme: {}")
	if got.Result != document.No || got.Reasons[0].Path != "datetme" || got.Reasons[0].Line != 2 {
		t.Errorf("got %+v, want NO for the unknown key", got)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	s := mustServe(t)
	problem := s.expectRefusal(http.StatusBadRequest, fault.Invalid, post, "/request", anyJob+"datetime:\n  minduration: 30M")
	if got := problem.Errors; len(got) != 1 || got[0].Path != "datetime[0].minduration" || got[0].Line != 3 {
		t.Errorf("got %+v, want the path and the line", got)
	}
	s.expectRefusal(http.StatusBadRequest, fault.Invalid, post, "/request", "")
	s.expectRefusal(http.StatusRequestEntityTooLarge, fault.OverLimit, post, "/request", anyJob+"#"+strings.Repeat("x", 1<<20))
	s.expectRefusal(http.StatusRequestEntityTooLarge, fault.OverLimit, post, "/request", strings.Repeat("[", 100)+strings.Repeat("]", 100))
	s.expectRefusal(http.StatusMethodNotAllowed, fault.BadMethod, get, "/request", "")
	s.expectRefusal(http.StatusNotFound, fault.NotFound, get, "/nowhere", "")
}

func TestTheLargestRequestCanBeAcceptedAndRun(t *testing.T) {
	s := mustServe(t)
	name := `"` + strings.Repeat(`\x01`, 1000) + `"`
	command := strings.Repeat("a", 119<<10)
	times := strings.Repeat("{start: 2027-01-04/P9D, minduration: P6D, maxduration: P7D},", 100)
	offer := s.Book("name: " + name + "\n" +
		"executable: {name: " + name + ", spec: {image: a, command: [" + command + "]}}\n" +
		"resources: {compute: {name: " + name + "}}\n" +
		"datetime: [" + times + "]")

	s.core.Start(offer.Ident).Exit(1, document.Lost.Reasonf("%s", strings.Repeat("x", 1<<20)))
	s.expectStatus(offer, document.OfferAccepted, document.Failed)
}

func TestAnsweringOffers(t *testing.T) {
	t.Run("an offer holds nothing, and its job answers but is not listed", func(t *testing.T) {
		s := mustServe(t)
		first := s.Offer(wholePool)
		second := s.Offer(wholePool)
		s.expectStatus(first, document.OfferOpen, document.Offered)
		if first.Datetime[0] != second.Datetime[0] || first.Ident == second.Ident || len(s.listJobs("")) > 0 {
			t.Errorf("got %v and %v, and the list %v", first.Datetime, second.Datetime, s.listJobs(""))
		}
	})
	t.Run("accepting rejects the siblings, and can be repeated after the offer's life", func(t *testing.T) {
		s := mustServe(t)
		offers := s.Plan(laterJob).Offers
		s.answer(offers[1], "accepted")
		s.expectStatus(offers[0], document.OfferRejected, document.Cancelled)
		s.expectRefusal(http.StatusConflict, fault.SiblingTaken, post, offers[0].Href, "status: ACCEPTED")
		s.expectRefusal(http.StatusConflict, fault.WrongStatus, post, offers[1].Href, "status: REJECTED")
		s.core.Clock.Advance(72 * time.Hour)
		again := s.answer(offers[1], "ACCEPTED")
		if again.Job != offers[1].Job || len(s.listJobs("")) != 1 {
			t.Errorf("got %s and the list %v, want the one job", again.Job, s.listJobs(""))
		}
		s.expectStatus(offers[1], document.OfferAccepted, document.Pending)
	})
	t.Run("a rejected offer cannot be accepted, but its sibling can", func(t *testing.T) {
		s := mustServe(t)
		offers := s.Plan(anyJob).Offers
		s.answer(offers[0], "REJECTED")
		s.answer(offers[0], "REJECTED")
		s.expectRefusal(http.StatusConflict, fault.WrongStatus, post, offers[0].Href, "status: ACCEPTED")
		s.answer(offers[1], "ACCEPTED")
	})
	t.Run("an offer can be accepted until it expires, and read for a while after", func(t *testing.T) {
		s := mustServe(t)
		kept := s.Offer(anyJob)
		missed := s.Offer(anyJob)
		s.core.Clock.Advance(kept.Expires.Sub(s.core.Now()))
		s.answer(kept, "ACCEPTED")
		s.core.Clock.Advance(time.Second)
		s.expectRefusal(http.StatusGone, fault.Expired, post, missed.Href, "status: ACCEPTED")
		s.expectStatus(missed, document.OfferExpired, document.Cancelled)
		s.core.Clock.Advance(72 * time.Hour)
		s.expectRefusal(http.StatusNotFound, fault.NotFound, get, missed.Href, "")
	})
	t.Run("a slot that is gone comes with fresh offers, and changes nothing", func(t *testing.T) {
		s := mustServe(t)
		late := s.Offer(wholePool)
		s.Book(wholePool)
		fresh := s.expectRefusal(http.StatusConflict, fault.SlotGone, post, late.Href, "status: ACCEPTED").Offers
		s.expectStatus(late, document.OfferOpen, document.Offered)
		if got := s.answer(fresh[0], "ACCEPTED").Datetime[0].Start.String(); got != "2027-01-04T13:13:00Z" {
			t.Errorf("got a fresh start at %s, want it after the other job", got)
		}
	})
	t.Run("bad answers and unknown offers are refused", func(t *testing.T) {
		s := mustServe(t)
		offer := s.Offer(anyJob)
		s.expectRefusal(http.StatusBadRequest, fault.Invalid, post, offer.Href, "status: EXPIRED")
		unknownIdents := []string{
			"x", "%00", strings.Repeat("a", identLength), strings.Repeat("a", 12) + offer.Ident[12:], strings.Repeat("a", 5000),
		}
		for _, ident := range unknownIdents {
			s.expectRefusal(http.StatusNotFound, fault.NotFound, post, "/offers/"+ident, "status: ACCEPTED")
		}
		s.expectStatus(offer, document.OfferOpen, document.Offered)
	})
}

func Test200AcceptsFor4FreeSlotsGive4Jobs(t *testing.T) {
	s := mustServe(t)
	var group sync.WaitGroup
	statuses := make([]int, 200)
	start := make(chan struct{})
	for i := range statuses {
		offer := s.Offer(anyJob)
		group.Go(func() {
			<-start
			statuses[i] = s.Do(post, offer.Href, "status: ACCEPTED").Status
		})
	}
	close(start)
	group.Wait()

	countByStatus := map[int]int{}
	for _, status := range statuses {
		countByStatus[status]++
	}
	testkit.Equal(t, "replies by status", countByStatus, map[int]int{http.StatusOK: 4, http.StatusConflict: 196})
	testkit.Equal(t, "number of jobs", len(s.listJobs("")), 4)
}
