package plannerapi_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	appserver "github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

const (
	get, post = http.MethodGet, http.MethodPost
	anyJob    = testkit.Executable
	wholePool = testkit.Executable + "resources: {compute: {mincores: 4}}\n"
	laterJob  = testkit.Executable + "resources: {compute: {mincores: 0.1, minmemory: 0.1}}\ndatetime: {start: 2027-02-01/P300D}\n"
)

type server struct {
	apitest.Caller
	box *coretest.Sandbox
}

// localAPI returns the API of a planner on loopback, without sign-in.
func localAPI(box *coretest.Sandbox) *plannerapi.API {
	return appserver.NewAPI(box.Service, &httpapi.Server{Callers: httpapi.LocalUser{}, Log: slog.New(slog.DiscardHandler)})
}

func handlerOf(api *plannerapi.API) http.Handler { return api.Server.Handler(api.Routes()) }

func allRoutes() []httpapi.Route { return new(plannerapi.API).Routes() }

func mustServe(t *testing.T) server {
	box := coretest.New(t)
	box.Follow()
	api := localAPI(box)
	api.Server.MaxWait = time.Minute
	api.MaxLogBytes = 20
	api.UpSince = box.Now()
	api.RunnerNotes = []string{"a <note>"}
	listening := httptest.NewServer(handlerOf(api))
	t.Cleanup(listening.Close)
	return server{apitest.Caller{T: t, URL: listening.URL}, box}
}

func (s server) answer(o document.Offer, status string) document.Offer {
	s.T.Helper()
	return apitest.Expect[document.Offer](s.Caller, http.StatusOK, post, o.Href, "status: "+status)
}

func (s server) refused(status int, code fault.Code, method, target, body string) document.Problem {
	s.T.Helper()
	problem := apitest.Expect[document.Problem](s.Caller, status, method, target, body)
	if problem.Code != code || problem.Status != status || problem.Detail == "" {
		s.T.Errorf("%s %s with %.80q: got %+v, want %s", method, target, body, problem, code)
	}
	return problem
}

func (s server) expectStatus(o document.Offer, offer document.OfferStatus, job document.Status) {
	s.T.Helper()
	gotOffer, gotJob := apitest.Expect[document.Offer](s.Caller, http.StatusOK, get, o.Href, "").Status, s.Job(o.Ident).Status
	if gotOffer != offer || gotJob != job {
		s.T.Errorf("%s: got the offer %s and its job %s, want %s and %s", o.Name, gotOffer, gotJob, offer, job)
	}
}

func (s server) listed(query string) (idents []string) {
	s.T.Helper()
	for next := "/jobs?" + query; next != ""; {
		page := apitest.Expect[document.JobList](s.Caller, http.StatusOK, get, next, "")
		for _, j := range page.Jobs {
			idents = append(idents, j.Ident)
		}
		next = page.Next
	}
	return idents
}

func TestAnOfferInItsCanonicalForm(t *testing.T) {
	s := mustServe(t)
	reply := s.Do(post, "/request", `request:
  executable: {type: oci-container, spec: {image: ghcr.io/a/b, version: 1.10}}
  resources: {compute: {name: main, mincores: 2, maxcores: 2, minmemory: 4G, maxmemory: 4G}}
  datetime: {start: 2027-01-05T20:00, maxduration: 1H}`)
	ident := reply.Body[strings.Index(reply.Body, "/offers/")+8:][:26]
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
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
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
	if no.Result != document.No || len(no.Reasons) != 2 || len(no.Alternatives) != 1 || strings.Contains(fmt.Sprintf("%s", no.Alternatives), "hunter2") {
		t.Fatalf("got %+v, want two reasons, and one alternative with no secret", no)
	}
	s.Offer(string(no.Alternatives[0].Request))

	if got := s.Plan(anyJob + "datetme: {}"); got.Result != document.No || got.Reasons[0].Path != "datetme" || got.Reasons[0].Line != 2 {
		t.Errorf("got %+v, want NO for the unknown key", got)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	s := mustServe(t)
	problem := s.refused(http.StatusBadRequest, fault.Invalid, post, "/request", anyJob+"datetime:\n  minduration: 30M")
	if got := problem.Errors; len(got) != 1 || got[0].Path != "datetime[0].minduration" || got[0].Line != 3 {
		t.Errorf("got %+v, want the path and the line", got)
	}
	s.refused(http.StatusBadRequest, fault.Invalid, post, "/request", "")
	s.refused(http.StatusRequestEntityTooLarge, fault.OverLimit, post, "/request", anyJob+"#"+strings.Repeat("x", 1<<20))
	s.refused(http.StatusRequestEntityTooLarge, fault.OverLimit, post, "/request", strings.Repeat("[", 100)+strings.Repeat("]", 100))
	s.refused(http.StatusMethodNotAllowed, fault.BadMethod, get, "/request", "")
	s.refused(http.StatusNotFound, fault.NotFound, get, "/nowhere", "")
}

func TestTheLargestRequestCanBeAcceptedAndRun(t *testing.T) {
	s := mustServe(t)
	name := `"` + strings.Repeat(`\x01`, 1000) + `"`
	o := s.Book(fmt.Sprintf("name: %s\nexecutable: {name: %[1]s, spec: {image: a, command: [%s]}}\nresources: {compute: {name: %[1]s}}\ndatetime: [%[3]s]",
		name, strings.Repeat("a", 119<<10), strings.Repeat("{start: 2027-01-04/P9D, minduration: P6D, maxduration: P7D},", 100)))
	s.box.Start(o.Ident).Exit(1, document.Lost.Because("%s", strings.Repeat("x", 1<<20)))
	s.expectStatus(o, document.OfferAccepted, document.Failed)
}

func TestAnsweringOffers(t *testing.T) {
	t.Run("an offer holds nothing, and its job answers but is not listed", func(t *testing.T) {
		s := mustServe(t)
		first, second := s.Offer(wholePool), s.Offer(wholePool)
		s.expectStatus(first, document.OfferOpen, document.Offered)
		if first.Datetime[0] != second.Datetime[0] || first.Ident == second.Ident || len(s.listed("")) > 0 {
			t.Errorf("got %v and %v, and the list %v", first.Datetime, second.Datetime, s.listed(""))
		}
	})
	t.Run("accepting rejects the siblings, and can be repeated after the offer's life", func(t *testing.T) {
		s := mustServe(t)
		offers := s.Plan(laterJob).Offers
		s.answer(offers[1], "accepted")
		s.expectStatus(offers[0], document.OfferRejected, document.Cancelled)
		s.refused(http.StatusConflict, fault.SiblingTaken, post, offers[0].Href, "status: ACCEPTED")
		s.refused(http.StatusConflict, fault.WrongStatus, post, offers[1].Href, "status: REJECTED")
		s.box.Clock.Advance(72 * time.Hour)
		if again := s.answer(offers[1], "ACCEPTED"); again.Job != offers[1].Job || len(s.listed("")) != 1 {
			t.Errorf("got %s and the list %v, want the one job", again.Job, s.listed(""))
		}
		s.expectStatus(offers[1], document.OfferAccepted, document.Pending)
	})
	t.Run("a rejected offer cannot be accepted, but its sibling can", func(t *testing.T) {
		s := mustServe(t)
		offers := s.Plan(anyJob).Offers
		s.answer(offers[0], "REJECTED")
		s.answer(offers[0], "REJECTED")
		s.refused(http.StatusConflict, fault.WrongStatus, post, offers[0].Href, "status: ACCEPTED")
		s.answer(offers[1], "ACCEPTED")
	})
	t.Run("an offer can be accepted until it expires, and read for a while after", func(t *testing.T) {
		s := mustServe(t)
		kept, missed := s.Offer(anyJob), s.Offer(anyJob)
		s.box.Clock.Advance(kept.Expires.Sub(s.box.Now()))
		s.answer(kept, "ACCEPTED")
		s.box.Clock.Advance(time.Second)
		s.refused(http.StatusGone, fault.Expired, post, missed.Href, "status: ACCEPTED")
		s.expectStatus(missed, document.OfferExpired, document.Cancelled)
		s.box.Clock.Advance(72 * time.Hour)
		s.refused(http.StatusNotFound, fault.NotFound, get, missed.Href, "")
	})
	t.Run("a slot that is gone comes with fresh offers, and changes nothing", func(t *testing.T) {
		s := mustServe(t)
		late := s.Offer(wholePool)
		s.Book(wholePool)
		fresh := s.refused(http.StatusConflict, fault.SlotGone, post, late.Href, "status: ACCEPTED").Offers
		s.expectStatus(late, document.OfferOpen, document.Offered)
		if got := s.answer(fresh[0], "ACCEPTED").Datetime[0].Start.String(); got != "2027-01-04T13:13:00Z" {
			t.Errorf("got a fresh start at %s, want it after the other job", got)
		}
	})
	t.Run("bad answers and unknown offers are refused", func(t *testing.T) {
		s := mustServe(t)
		o := s.Offer(anyJob)
		s.refused(http.StatusBadRequest, fault.Invalid, post, o.Href, "status: EXPIRED")
		for _, ident := range []string{"x", "%00", strings.Repeat("a", 26), strings.Repeat("a", 12) + o.Ident[12:], strings.Repeat("a", 5000)} {
			s.refused(http.StatusNotFound, fault.NotFound, post, "/offers/"+ident, "status: ACCEPTED")
		}
		s.expectStatus(o, document.OfferOpen, document.Offered)
	})
}

func Test200AcceptsFor4FreeSlotsGive4Jobs(t *testing.T) {
	s := mustServe(t)
	var group sync.WaitGroup
	statuses, start := make([]int, 200), make(chan struct{})
	for i := range statuses {
		o := s.Offer(anyJob)
		group.Go(func() {
			<-start
			statuses[i] = s.Do(post, o.Href, "status: ACCEPTED").Status
		})
	}
	close(start)
	group.Wait()
	got := map[int]int{}
	for _, status := range statuses {
		got[status]++
	}
	if got[http.StatusOK] != 4 || got[http.StatusConflict] != 196 || len(s.listed("")) != 4 {
		t.Errorf("got the statuses %v and %d jobs", got, len(s.listed("")))
	}
}
