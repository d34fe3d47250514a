package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestAWorkflowAcrossTwoServers(t *testing.T) {
	t.Parallel()
	scenario.TwoSteps(t, mustServe(t).Planner, mustServe(t).Planner)
}

// calloutTo returns the part of a request that sends "is=STATUS" to a receiver for every status.
func calloutTo(receiver *apitest.Receiver) string {
	return fmt.Sprintf("callouts: {spec: {endpoint: %q, content-type: form, content: 'is={{job.status}}'}}\n", receiver.URL)
}

// calloutsOfSuccess are the bodies that calloutTo sends for a job that completes.
var calloutsOfSuccess = []string{"is=RUNNING", "is=COMPLETED"}

func TestReceiversGetEveryCalloutInOrderAcrossACrash(t *testing.T) {
	t.Parallel()
	s := mustServe(t)

	failingByJob := map[string]*apitest.Receiver{}
	failures := []http.HandlerFunc{apitest.DropConnection, apitest.NeverRespond, apitest.RespondWith(http.StatusServiceUnavailable)}
	for _, failure := range failures {
		receiver := apitest.NewReceiver(t)
		receiver.SetHandler(failure)
		job := s.runJob(s.Request() + calloutTo(receiver))
		testkit.Eventually(t, "the receiver is called", func() bool { return len(receiver.Calls()) > 0 })
		failingByJob[job.Ident] = receiver
	}

	// One receiver keeps its call hanging. That must not hold up the callouts of another job.
	healthy := apitest.NewReceiver(t)
	s.Book(s.Request() + calloutTo(healthy))
	testkit.Eventually(t, "a healthy receiver has all its callouts", func() bool {
		return slices.Equal(healthy.AcceptedBodies(), calloutsOfSuccess)
	})

	s.kill()
	for _, receiver := range failingByJob {
		receiver.SetHandler(nil)
	}
	s.start()
	for ident, receiver := range failingByJob {
		expectRedelivery(s, ident, receiver)
	}
}

// expectRedelivery checks that a receiver gets each callout of a job once and in order, with the same ID on every attempt.
func expectRedelivery(s *server, ident string, receiver *apitest.Receiver) {
	t := s.T
	scenario.AwaitDelivery(s.Caller, ident, document.Completed)
	testkit.Equal(t, "the callouts that were taken", receiver.AcceptedBodies(), calloutsOfSuccess)

	deliveries := s.Job(ident).Deliveries
	if deliveries[0].Attempts < 2 {
		t.Errorf("got the deliveries %+v, want the first to have several attempts", deliveries)
	}
	for _, call := range receiver.Calls() {
		delivery := deliveries[slices.Index(calloutsOfSuccess, call.Body)]
		testkit.Equal(t, "the ID of "+call.Body, call.Header.Get("Webhook-Id"), delivery.ID)
	}
}

func TestRunWithNoServerSendsItsCalloutsBeforeItExits(t *testing.T) {
	t.Parallel()
	tests := map[string]struct {
		steps        []string
		closeStdout  bool
		wantCode     int
		wantCallouts []string
	}{
		"when the job completes": {wantCallouts: calloutsOfSuccess},
		"when nobody reads its output": {
			steps:        []string{"say=unread", "sleep=1h"},
			closeStdout:  true,
			wantCode:     exitBrokenPipe,
			wantCallouts: []string{"is=RUNNING", "is=CANCELLED"},
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			s := newServer(t)
			receiver := apitest.NewReceiver(t)
			receiver.SetHandler(apitest.RespondWith(http.StatusServiceUnavailable))

			run := containertest.Execplan(t, "run", "--data", s.data, "-").WithInput(s.Request(test.steps...) + calloutTo(receiver))
			if test.closeStdout {
				run.Stdout = closedPipe(t)
			}
			run.Begin().AwaitOutput("Waiting up to")
			run.AwaitOutput("503")

			receiver.SetHandler(nil)
			run.Expect(test.wantCode)
			testkit.Equal(t, "the callouts that were taken", receiver.AcceptedBodies(), test.wantCallouts)
		})
	}
}
