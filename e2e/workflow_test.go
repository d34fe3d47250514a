package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestAWorkflowAcrossTwoServers(t *testing.T) {
	scenario.Workflow(t, mustServe(t).Planner, mustServe(t).Planner)
}

func calloutTo(r *apitest.Receiver) string {
	return fmt.Sprintf("callouts: {spec: {endpoint: %q, content-type: form, content: 'is={{job.status}}'}}\n", r.URL)
}

var everyStatus = []string{"is=RUNNING", "is=COMPLETED"}

func TestReceiversGetEveryCalloutInOrderAcrossACrash(t *testing.T) {
	s := mustServe(t)
	ailing := map[string]*apitest.Receiver{}
	for _, trouble := range []http.HandlerFunc{apitest.HangingUp, apitest.Hanging, apitest.Answering(http.StatusServiceUnavailable)} {
		r := apitest.NewReceiver(t)
		r.Misbehave(trouble)
		ident := s.Book(s.Request() + calloutTo(r)).Ident
		s.Ended(ident)
		testkit.Eventually(t, "the receiver is tried", func() bool { return len(r.Calls()) > 0 })
		ailing[ident] = r
	}

	// A hanging call holds its sender, so this would wait for good if senders were shared.
	healthy := apitest.NewReceiver(t)
	s.Book(s.Request() + calloutTo(healthy))
	testkit.Eventually(t, "a healthy receiver has all its callouts", func() bool { return slices.Equal(healthy.Taken(), everyStatus) })

	s.kill()
	for _, r := range ailing {
		r.Misbehave(nil)
	}
	s.start()
	for ident, r := range ailing {
		var deliveries []document.Delivery
		testkit.Eventually(t, "nothing is pending", func() bool {
			deliveries = s.Job(ident).Deliveries
			return deliveries[len(deliveries)-1].State == document.DeliveryDone
		})
		if !slices.Equal(r.Taken(), everyStatus) || deliveries[0].Attempts < 2 {
			t.Errorf("got %v, with %+v", r.Taken(), deliveries)
		}
		for _, call := range r.Calls() {
			if got, want := call.Header.Get("Webhook-Id"), deliveries[slices.Index(everyStatus, call.Body)].ID; got != want {
				t.Errorf("%s came with the id %q, want %q", call.Body, got, want)
			}
		}
	}
}

func TestRunWithNoServerSendsItsCalloutsBeforeItExits(t *testing.T) {
	for code, want := range map[int][]string{0: everyStatus, 141: {"is=RUNNING", "is=CANCELLED"}} {
		s, r := newServer(t), apitest.NewReceiver(t)
		r.Misbehave(apitest.Answering(http.StatusServiceUnavailable))
		run := containertest.Execplan(t, "run", "--data", s.data, "-")
		if run.Stdin = strings.NewReader(s.Request() + calloutTo(r)); code != 0 {
			run.Stdin, run.Stdout = strings.NewReader(s.Request("say=unread", "sleep=1h")+calloutTo(r)), closedPipe(t)
		}
		run.Begin().AwaitOutput("Waiting up to")
		r.Misbehave(nil)
		if run.Expect(code, "503"); !slices.Equal(r.Taken(), want) {
			t.Errorf("with the exit code %d: got %v", code, r.Taken())
		}
	}
}
