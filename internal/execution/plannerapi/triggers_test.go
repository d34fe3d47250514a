package plannerapi_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

const triggeredJob = anyJob + `
triggers:
- spec: {conditions: [{name: status, value: "COMPLETED, DONE", action: start}, {name: count, value: 0, action: cancel}]}
- spec: {conditions: {name: stop, value: true, action: cancel}}
`

func TestEachTriggerOfEachOfferHasItsOwnEndpoint(t *testing.T) {
	s := mustServe(t)
	offers := s.Plan(triggeredJob).Offers

	keys := map[string]bool{}
	for _, offer := range offers {
		for _, trigger := range offer.Triggers {
			key := strings.TrimPrefix(trigger.Spec.Endpoint, s.URL+"/triggers/"+offer.Ident+"/")
			if len(key) != identLength {
				t.Errorf("got the endpoint %s, want one below the offer that ends in a key", trigger.Spec.Endpoint)
			}
			keys[key] = true
		}
	}
	if len(offers) < 2 || len(keys) != 2*len(offers) {
		t.Fatalf("got %v for %d offers", keys, len(offers))
	}

	offer := offers[0]
	endpoint := offer.Triggers[0].Spec.Endpoint
	s.expectRefusal(http.StatusConflict, fault.WrongStatus, post, endpoint, "status: COMPLETED")
	s.answer(offer, "ACCEPTED")
	testkit.Equal(t, "the job's endpoint", s.Job(offer.Ident).Triggers[0].Spec.Endpoint, endpoint)

	// A caller with a wrong key must not learn whether the job exists.
	withSiblingsKey := strings.Replace(offers[1].Triggers[0].Spec.Endpoint, offers[1].Ident, offer.Ident, 1)
	withUnknownJob := strings.Replace(endpoint, offer.Ident, "none", 1)
	wrongKey := s.expectRefusal(http.StatusNotFound, fault.NotFound, post, withSiblingsKey, "status: COMPLETED")
	noJob := s.expectRefusal(http.StatusNotFound, fault.NotFound, post, withUnknownJob, "status: COMPLETED")
	testkit.Equal(t, "refusal of a wrong key", wrongKey.Detail, noJob.Detail)
}

func TestCallsToATrigger(t *testing.T) {
	const form = "application/x-www-form-urlencoded"
	replyByAction := map[string]string{
		"":                    "no condition matches",
		document.StartAction:  "action: start\nchanged: true",
		document.CancelAction: "action: cancel\nchanged: true",
	}
	cases := []struct{ body, contentType, action string }{
		{"name: step-a\nstatus: COMPLETED", "application/yaml", document.StartAction},
		{"\ufeffStatus: done \r\n", "text/plain", document.StartAction},
		{`{"status": "COMPLETED", "more": {"count": 0}}`, "application/json", document.StartAction},
		{`{"status": "COMPLETED"}`, form, document.StartAction},
		{"name=a%26count%3D0&status=COMPLETED", form, document.StartAction},
		{"status=COMPLETED&count=0", form, document.StartAction},
		{`{"count": 0}`, "application/json", document.CancelAction},
		{"status: RUNNING", "application/yaml", ""},
		{"status: COMPLETED, DONE", "application/yaml", ""},
		{"stop: true", "application/yaml", ""},
		{`name: "x\nstatus: COMPLETED"`, "application/yaml", ""},
	}
	for _, tc := range cases {
		s := mustServe(t)
		offer := s.Book(triggeredJob)
		fire := func() apitest.Reply {
			return s.Do(post, offer.Triggers[0].Spec.Endpoint, tc.body, "Content-Type", tc.contentType, "Accept", "application/yaml")
		}

		got := fire()
		if got.Status != http.StatusOK || !strings.Contains(got.Body, replyByAction[tc.action]) {
			t.Errorf("%q: got %+v, want %q", tc.body, got, replyByAction[tc.action])
		}

		s.core.MustReconcile(offer.Ident)
		job := s.Job(offer.Ident)
		testkit.Equal(t, "triggered by "+tc.body, !job.Triggered.IsZero(), tc.action == document.StartAction)
		testkit.Equal(t, "ended by "+tc.body, job.Status.Ended(), tc.action == document.CancelAction)

		if again := fire(); !strings.Contains(again.Body, "changed: false") {
			t.Errorf("%q again: got %+v", tc.body, again)
		}
	}
}

func TestACallThatSaysTwoThingsIsRefused(t *testing.T) {
	s := mustServe(t)
	offer := s.Book(triggeredJob)
	for _, body := range []string{"status=FAILED&status=COMPLETED", "status: FAILED\nSTATUS: COMPLETED", "status: [COMPLETED"} {
		got := s.PostForm(offer.Triggers[0].Spec.Endpoint, body)
		if got.Status != http.StatusBadRequest || !s.Job(offer.Ident).Triggered.IsZero() {
			t.Errorf("%q: got %+v", body, got)
		}
	}
}

func TestAJobShowsItsDeliveriesAndNoSecret(t *testing.T) {
	const secret = "bWFya2VyLXNlY3JldC1tYXJrZXI="
	s := mustServe(t)
	receiver := apitest.NewReceiver(t)
	receiver.SetHandler(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.Header.Get("X-Key"), http.StatusBadGateway)
	})
	request := anyJob + "callouts: {name: news, spec: {triggers: PENDING, endpoint: '" + receiver.URL + "', " +
		"headers: {X-Key: " + secret + "}, secret: " + secret + "}}\n"
	offer := s.Book(request)
	testkit.Check(t, s.core.Deliver(t.Context(), offer.Ident))

	delivery := s.Job(offer.Ident).Deliveries[0]
	testkit.Equal(t, "callout", delivery.Callout, "news")
	testkit.Equal(t, "state", delivery.State, document.DeliveryPending)
	testkit.Equal(t, "attempts", delivery.Attempts, 1)
	testkit.Equal(t, "error", delivery.Error, "answered 502 Bad Gateway")
	if !delivery.Next.After(s.core.Now()) {
		t.Errorf("got the next attempt at %v, want it in the future", delivery.Next)
	}

	replies := []apitest.Reply{
		s.Do(post, "/request", request),
		s.Do(post, "/request", request+"resources: {compute: {mincores: 5}}"),
		s.Do(post, "/request", strings.ReplaceAll(request, secret, "["+secret+"]")),
		s.Do(get, offer.Href, ""),
		s.Do(get, offer.Job, ""),
		s.Do(get, offer.Job, "", "Accept", "application/json"),
		s.Do(get, offer.Job+"/parameters", ""),
	}
	for _, reply := range replies {
		if !strings.Contains(reply.Body, "callouts") || strings.Contains(reply.Body, secret) {
			t.Errorf("got %s", reply.Body)
		}
	}

	got := s.Plan(anyJob + "callouts: {spec: {endpoint: 'https://example.org', content: 'a: {{job.stats}}'}}")
	if got.Result != "NO" || got.Reasons[0].Code != document.UnknownMarker {
		t.Errorf("got %+v, want an unknown marker refused", got)
	}
}
