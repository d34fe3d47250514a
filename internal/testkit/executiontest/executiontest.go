// Package executiontest has the steps that the tests of the core's services share, such as booking a job.
// Each works on a sandbox of package coretest, acts as Owner, and ends the test on an error.
package executiontest

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// Owner is the user who makes the requests.
var Owner = apitest.SingleUser("vera")

// WholePool is the section of a request that asks for all cores of the sandbox's pool.
const WholePool = "resources: {compute: {mincores: 4}}\n"

// Secret is the text of each secret in the requests here. A test searches stored records for it.
const Secret = "marker-secret"

// Plan returns the offers for a request. sections is the request's text without its executable.
func Plan(s *coretest.Sandbox, sections string) []offer.Offer {
	request := testkit.Request(testkit.Executable + sections)
	return testkit.Must(s.Plan(s.T.Context(), Owner, request)).Offers.Offers
}

// PlanWithSecrets returns the ident of an offer for the whole pool. Its image has a login, and its callout has a secret header.
func PlanWithSecrets(s *coretest.Sandbox, receiver *apitest.Receiver) string {
	const executable = "executable: {spec: {image: example.org/tool, login: {username: vera, password: " + Secret + "}}}\n"
	request := testkit.Request(executable + WholePool + CalloutsTo(receiver))
	return testkit.Must(s.Plan(s.T.Context(), Owner, request)).Offers.Offers[0].Ident
}

// EarliestStart returns when the first offer for a request would start.
func EarliestStart(s *coretest.Sandbox, sections string) time.Time {
	return Plan(s, sections)[0].Start.Start
}

// Book accepts the first offer for a request, and returns the job's ident.
func Book(s *coretest.Sandbox, sections string) string {
	ident := Plan(s, sections)[0].Ident
	return testkit.Must(s.Accept(s.T.Context(), Owner, ident)).Ident
}

// Cancel cancels a job and reconciles it. If the job has not been launched, that frees its capacity.
func Cancel(s *coretest.Sandbox, ident string) {
	s.T.Helper()
	testkit.Must(s.Cancel(s.T.Context(), Owner, ident))
	s.MustReconcile(ident)
}

// Job returns the present state of a job.
func Job(s *coretest.Sandbox, ident string) job.Job {
	return testkit.Must(s.Job(s.T.Context(), Owner, ident))
}

// Sweep runs one sweep, and reconciles each job that it finds due.
func Sweep(s *coretest.Sandbox) {
	s.T.Helper()
	testkit.Check(s.T, s.Sweep(s.T.Context(), s.MustReconcile))
}

// WakeUp returns the time of a job's wake-up. It ends the test if there is none.
func WakeUp(s *coretest.Sandbox, ident string) time.Time {
	s.T.Helper()
	at, exists := s.WakeUps.Load(ident)
	if !exists {
		s.T.Fatalf("job %s has no wake-up", ident)
	}
	return at.(time.Time)
}

// AdvanceTo moves the sandbox's clock to the given time.
func AdvanceTo(s *coretest.Sandbox, at time.Time) {
	s.Clock.Advance(at.Sub(s.Now()))
}

// ExpectEnded checks that a job has ended with the given status, and has left no task, wake-up or booking behind.
func ExpectEnded(s *coretest.Sandbox, ident string, want document.Status) {
	s.T.Helper()
	if got := Job(s, ident); got.Status != want {
		s.T.Errorf("the job is %s (%+v), want %s", got.Status, got.Reason, want)
	}
	if at, exists := s.WakeUps.Load(ident); exists {
		s.T.Errorf("the job still has a wake-up at %v", at)
	}
	if tasks := s.Runner.TasksOf(ident); len(tasks) > 0 {
		s.T.Errorf("the job still has the tasks %v", tasks)
	}
	// An offer for all the cores for seven days can start now only if nothing is booked in that time.
	if freeFrom := EarliestStart(s, WholePool+"datetime: {minduration: P7D}"); freeFrom.After(s.Now()) {
		s.T.Errorf("the pool is still booked until %v", freeFrom)
	}
}

// CalloutsTo returns the section of a request that tells each receiver of every status.
func CalloutsTo(receivers ...*apitest.Receiver) string {
	const template = `
- spec:
    triggers: PENDING, RUNNING, COMPLETED, FAILED, CANCELLED
    endpoint: %s
    headers: {X-Key: %s}
    content-type: form
    content: is={{job.status}}&code={{job.exitcode}}&at={{system.date}}`

	var text strings.Builder
	text.WriteString("callouts:")
	for _, receiver := range receivers {
		fmt.Fprintf(&text, template, receiver.URL, Secret)
	}
	return text.String()
}

// DeliverAll sends a job's callouts until none is due, and then reconciles the job. A home does the same after each change.
func DeliverAll(s *coretest.Sandbox, ident string) {
	s.T.Helper()
	for testkit.Must(s.Owes(s.T.Context(), ident)) {
		testkit.Check(s.T, s.Deliver(s.T.Context(), ident))
	}
	s.MustReconcile(ident)
}

// StoredJob returns a job's record as it is in the store, or "" if there is none.
func StoredJob(s *coretest.Sandbox, ident string) string {
	return storedRecord(s, "job/"+ident)
}

// StoredOffers returns the record that holds all the offers of one request, as it is in the store.
// ident is any of those offers. It returns "" if there is no such record.
func StoredOffers(s *coretest.Sandbox, ident string) string {
	return storedRecord(s, "offers/"+offer.SetIdentOf(ident))
}

func storedRecord(s *coretest.Sandbox, partition string) string {
	// Such a record has the placeholder "-" as its sort key.
	items := testkit.Must(s.Bolt.Get(s.T.Context(), store.Key{Partition: partition, Sort: "-"}))
	return string(items[0].Value)
}

// ExpectContains fails the test unless text contains part. what says which text it is.
func ExpectContains(t testing.TB, what, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%s lacks %q:\n%s", what, part, text)
	}
}
