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
	s, keys := mustServe(t), map[string]bool{}
	offers := s.Plan(triggeredJob).Offers
	for _, o := range offers {
		for _, trigger := range o.Triggers {
			key, _ := strings.CutPrefix(trigger.Spec.Endpoint, s.URL+"/triggers/"+o.Ident+"/")
			keys[key] = len(key) == 26
			if !keys[key] {
				t.Errorf("got %s", trigger.Spec.Endpoint)
			}
		}
	}
	if len(offers) < 2 || len(keys) != 2*len(offers) {
		t.Fatalf("got %v for %d offers", keys, len(offers))
	}

	o := offers[0]
	endpoint := o.Triggers[0].Spec.Endpoint
	s.refused(http.StatusConflict, fault.WrongStatus, post, endpoint, "status: COMPLETED")
	s.answer(o, "ACCEPTED")
	wrongKey := s.refused(http.StatusNotFound, fault.NotFound, post, strings.Replace(offers[1].Triggers[0].Spec.Endpoint, offers[1].Ident, o.Ident, 1), "status: COMPLETED")
	noJob := s.refused(http.StatusNotFound, fault.NotFound, post, strings.Replace(endpoint, o.Ident, "none", 1), "status: COMPLETED")
	if wrongKey.Detail != noJob.Detail || s.Job(o.Ident).Triggers[0].Spec.Endpoint != endpoint {
		t.Errorf("got %q and %q, and the job with %+v", wrongKey.Detail, noJob.Detail, s.Job(o.Ident).Triggers)
	}
}

func TestCallsToATrigger(t *testing.T) {
	const form = "application/x-www-form-urlencoded"
	for _, c := range []struct{ body, contentType, action string }{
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
	} {
		s := mustServe(t)
		o := s.Book(triggeredJob)
		got := s.Do(post, o.Triggers[0].Spec.Endpoint, c.body, "Content-Type", c.contentType, "Accept", "application/yaml")
		want := map[string]string{"": "no condition matches", document.StartAction: "action: start\nchanged: true", document.CancelAction: "action: cancel\nchanged: true"}[c.action]
		s.box.Look(o.Ident)
		j := s.Job(o.Ident)
		if got.Status != http.StatusOK || !strings.Contains(got.Body, want) || j.Triggered.IsZero() == (c.action == document.StartAction) || j.Status.Ended() != (c.action == document.CancelAction) {
			t.Errorf("%q: got %+v, and the job %s, triggered at %v", c.body, got, j.Status, j.Triggered)
		}
		if again := s.Do(post, o.Triggers[0].Spec.Endpoint, c.body, "Content-Type", c.contentType, "Accept", "application/yaml"); !strings.Contains(again.Body, "changed: false") {
			t.Errorf("%q again: got %+v", c.body, again)
		}
	}
}

func TestACallThatSaysTwoThingsIsRefused(t *testing.T) {
	s := mustServe(t)
	o := s.Book(triggeredJob)
	for _, body := range []string{"status=FAILED&status=COMPLETED", "status: FAILED\nSTATUS: COMPLETED", "status: [COMPLETED"} {
		if got := s.Form(o.Triggers[0].Spec.Endpoint, body); got.Status != http.StatusBadRequest || !s.Job(o.Ident).Triggered.IsZero() {
			t.Errorf("%q: got %+v", body, got)
		}
	}
}

func TestAJobShowsItsDeliveriesAndNoSecret(t *testing.T) {
	const secret = "bWFya2VyLXNlY3JldC1tYXJrZXI="
	s, r := mustServe(t), apitest.NewReceiver(t)
	r.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.Header.Get("X-Key"), http.StatusBadGateway)
	})
	request := anyJob + "callouts: {name: news, spec: {triggers: PENDING, endpoint: '" + r.URL + "', headers: {X-Key: " + secret + "}, secret: " + secret + "}}\n"
	o := s.Book(request)
	testkit.Check(t, s.box.Deliver(t.Context(), o.Ident))

	if d := s.Job(o.Ident).Deliveries[0]; d.Callout != "news" || d.State != document.DeliveryPending || d.Attempts != 1 || d.Error != "answered 502 Bad Gateway" || !d.Next.After(s.box.Now()) {
		t.Errorf("got %+v", d)
	}
	for _, reply := range []apitest.Reply{
		s.Do(post, "/request", request), s.Do(post, "/request", request+"resources: {compute: {mincores: 5}}"), s.Do(post, "/request", strings.ReplaceAll(request, secret, "["+secret+"]")),
		s.Do(get, o.Href, ""), s.Do(get, o.Job, ""), s.Do(get, o.Job, "", "Accept", "application/json"), s.Do(get, o.Job+"/parameters", ""),
	} {
		if !strings.Contains(reply.Body, "callouts") || strings.Contains(reply.Body, secret) {
			t.Errorf("got %s", reply.Body)
		}
	}
	if got := s.Plan(anyJob + "callouts: {spec: {endpoint: 'https://example.org', content: 'a: {{job.stats}}'}}"); got.Result != "NO" || got.Reasons[0].Code != document.UnknownMarker {
		t.Errorf("got %+v, want an unknown marker refused", got)
	}
}
