package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// ThroughGateway runs jobs through a gateway, which is a planner that passes them on to other planners.
// token is the user's bearer token. It is empty if the planner has no sign-in.
// It returns what the planner said about the first job, so that the caller can check that no other planner's address is in it.
func ThroughGateway(t *testing.T, p Planner, token string) string {
	api := p.api(t)
	if token != "" {
		api.Authorization = "Bearer " + token
	}
	execplan := func(args ...string) *containertest.Command {
		return p.Execplan(t, args...).WithEnv("EXECPLAN_TOKEN=" + token)
	}

	receiver := apitest.NewReceiver(t)
	offer := api.Book(p.Request("say=far away", "put=/data/a (1)+%/b:made") + SavedStorage("") +
		"triggers: {spec: {conditions: {name: go, value: now, action: start}}}\n" +
		"callouts: {spec: {triggers: COMPLETED, endpoint: '" + receiver.URL + "'}}")
	// This post meets the trigger's condition, and so starts the job. The reply "changed: true" says that it had an effect.
	reply := api.PostForm(offer.Triggers[0].Spec.Endpoint, "go=now")
	if len(offer.Platform.Via) == 0 || !strings.Contains(reply.Body, "changed: true") {
		t.Fatalf("on the platform %+v, the trigger said %s", offer.Platform, reply.Body)
	}
	testkit.Equal(t, "the log", execplan("logs", "-f", offer.Ident).Expect(0), "far away\n")

	downloadDir := t.TempDir()
	execplan("get", offer.Ident, downloadDir).Expect(0)
	testkit.Tree{"data/a (1)+%/b": "made"}.Expect(t, downloadDir)
	checkRanges(api, api.Job(offer.Ident).Results[0].Href)

	execplan("jobs").Expect(0, offer.Ident, "COMPLETED")
	execplan("platforms").Expect(0, offer.Platform.Via[0], "OK")
	ExpectContains(t, "the callout", awaitCallout(t, receiver), "link: "+offer.Job+"\n")

	endless := api.Book(p.Request("polite", "say=up", "sleep=1h"))
	api.WaitForLog(endless.Ident, "up")
	execplan("cancel", endless.Ident).Expect(0)
	testkit.Equal(t, "the cancelled job's status", api.WaitForEnd(endless.Ident).Status, document.Cancelled)

	jobXML := api.Do(http.MethodGet, offer.Job, "").Body
	resultsXML := api.Do(http.MethodGet, offer.Job+"/results", "").Body
	return fmt.Sprint(offer, api.Job(offer.Ident), jobXML, resultsXML, receiver.AcceptedBodies())
}

// checkRanges asks for a range inside a file of four bytes, and for a range past its end.
func checkRanges(api apitest.Caller, href string) {
	api.T.Helper()
	wantStatus := map[string]int{"bytes=1-": http.StatusPartialContent, "bytes=9-": http.StatusRequestedRangeNotSatisfiable}
	for byteRange, want := range wantStatus {
		if got := api.Do(http.MethodGet, href, "", "Range", byteRange); got.Status != want {
			api.T.Errorf("a result's %s: got %d %s, want %d", byteRange, got.Status, got.Body, want)
		}
	}
}
