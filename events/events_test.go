// Package events holds a sample of each kind of event that the Lambda functions get, and replays them.
package events

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/cloud/calloutfn"
	"github.com/execplan/execplan/internal/app/cloud/flowsfn"
	"github.com/execplan/execplan/internal/app/cloud/reconcilefn/event"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// These values appear in the samples.
const (
	sampleJob      = "aaaabbbbccccddddeeeeffffgg"
	otherJob       = "zzzzzzzzzzzzzzzzzzzzzzzzzz"
	sampleInstance = "i-0123456789abcdef0"
)

const plannerURL = "https://planner.example.org/v1"

// gatewaySamples are the names of the samples that come from API Gateway.
var gatewaySamples = []string{"http-api-plan", "http-api-list", "rest-api-plan", "rest-api-list"}

// sample reads an event. replacements holds pairs of an old text and a new one.
func sample(name string, replacements ...string) []byte {
	text := string(testkit.Must(os.ReadFile(name + ".json")))
	return []byte(strings.NewReplacer(replacements...).Replace(text))
}

type gatewayReply struct {
	StatusCode      int
	Headers         map[string]string
	Body            string
	IsBase64Encoded bool
}

func mustInvoke(t *testing.T, function lambda.Handler, payload []byte) gatewayReply {
	t.Helper()
	answer, err := function.Invoke(t.Context(), payload)
	testkit.Check(t, err)

	var reply gatewayReply
	testkit.Check(t, json.Unmarshal(answer, &reply))
	return reply
}

// newAPIFunction builds a function for users, which admits callers from the given networks without sign-in.
func newAPIFunction(core *coretest.Sandbox, anonymousNetworks ...string) lambda.Handler {
	home := &cloud.Home{
		Config: config.Default(),
		Core:   core.Config,
		Getenv: func(string) string { return plannerURL },
	}
	for _, network := range anonymousNetworks {
		home.Config.AWS.Anonymous = append(home.Config.AWS.Anonymous, netip.MustParsePrefix(network))
	}
	return testkit.Must(cloud.API(home))
}

// mustBook accepts a job for the anonymous user, and returns its ident.
func mustBook(t *testing.T, core *coretest.Sandbox) string {
	user := apitest.SingleUser("anonymous")
	answer := testkit.Must(core.Plan(t.Context(), user, testkit.Request(testkit.Executable)))
	return testkit.Must(core.Accept(t.Context(), user, answer.Offers.Offers[0].Ident)).Ident
}

func expectContains(t *testing.T, what, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%s: got %q, want it to contain %q", what, got, want)
	}
}

func TestBothPayloadFormatsReachTheSameHandlers(t *testing.T) {
	core := coretest.New(t)
	function := newAPIFunction(core, "203.0.113.0/24", "2001:db8::/32")
	ident := mustBook(t, core)

	for _, name := range gatewaySamples {
		wantType := "application/json"
		wantLink := `"href":"` + plannerURL + "/offers/"
		if strings.HasSuffix(name, "list") {
			wantType = "application/yaml"
			wantLink = "href: " + plannerURL + "/jobs/" + ident
		}

		reply := mustInvoke(t, function, sample(name))
		testkit.Equal(t, name+": the status", reply.StatusCode, http.StatusOK)
		testkit.Equal(t, name+": the content type", reply.Headers["Content-Type"], wantType)
		expectContains(t, name+": the body", reply.Body, wantLink)
	}

	reply := mustInvoke(t, function, sample("http-api-list", `"GET"`, `"HEAD"`))
	testkit.Equal(t, "the status of HEAD", reply.StatusCode, http.StatusOK)
	testkit.Equal(t, "the body of HEAD", reply.Body, "")
}

func TestAnonymousCallersAreRefusedUnlessTheConfigurationListsThem(t *testing.T) {
	core := coretest.New(t)
	for _, function := range []lambda.Handler{newAPIFunction(core), newAPIFunction(core, "198.51.100.0/24")} {
		for _, name := range gatewaySamples {
			// What a caller says about its own address must count for nothing.
			payload := sample(name, `"x-forwarded-for": "203.0.113.7"`, `"x-forwarded-for": "198.51.100.1"`)
			reply := mustInvoke(t, function, payload)
			testkit.Equal(t, name+": the status", reply.StatusCode, http.StatusForbidden)
			expectContains(t, name+": the body", reply.Body, "aws.anonymous")
		}

		capabilities := mustInvoke(t, function, sample("rest-api-list", `"/jobs"`, `"/capabilities"`))
		testkit.Equal(t, "the status of /capabilities, which is open to all", capabilities.StatusCode, http.StatusOK)

		trigger := mustInvoke(t, function, sample("rest-api-plan", `"/request"`, `"/triggers/`+sampleJob+`/key"`))
		testkit.Equal(t, "the status of a trigger, which is judged by its key alone", trigger.StatusCode, http.StatusNotFound)
	}
}

func TestRepliesStayWithinWhatLambdaCarries(t *testing.T) {
	core := coretest.New(t)
	ident := mustBook(t, core)
	log := strings.Repeat("\x00\xff<", 3<<20)
	core.Start(ident).Print(0, log)

	getLog := sample("rest-api-plan", `"POST"`, `"GET"`, `"/request"`, `"/jobs/`+ident+`/logs"`)
	reply := mustInvoke(t, newAPIFunction(core, "0.0.0.0/0"), getLog)
	testkit.Equal(t, "whether the body is in base64", reply.IsBase64Encoded, true)
	expectContains(t, "the link to the rest", reply.Headers["Link"], "/logs?offset=")
	body := string(testkit.Must(base64.StdEncoding.DecodeString(reply.Body)))
	if len(body) < 3<<20 || !strings.HasPrefix(log, body) {
		t.Errorf("got %d bytes, want at least 3 MiB from the start of the log, unchanged", len(body))
	}

	writeWholeLog := func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(log)) }
	tooLarge := apigateway.Function{Handler: http.HandlerFunc(writeWholeLog)}
	if _, err := tooLarge.Invoke(t.Context(), sample("rest-api-list")); err == nil {
		t.Error("a reply that Lambda would drop was not reported")
	}
}

// recorder collects texts from any number of goroutines.
type recorder struct {
	mutex sync.Mutex
	texts []string
}

func (r *recorder) add(text string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.texts = append(r.texts, text)
}

func (r *recorder) sorted() []string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Sorted(slices.Values(r.texts))
}

func TestTheStreamHandsEachJobWithACalloutToAnInvocationOfItsOwn(t *testing.T) {
	var invocations, delivered recorder
	function := calloutfn.Function{
		Owes: func(_ context.Context, job string) (bool, error) { return job == sampleJob, nil },
		Deliver: func(_ context.Context, job string) error {
			delivered.add(job)
			return nil
		},
		InvokeSelf: func(_ context.Context, payload []byte) error {
			invocations.add(string(payload))
			return nil
		},
	}

	testkit.Must(function.Invoke(t.Context(), sample("stream")))
	compactDeliverEvent := string(sample("deliver", " ", "", "\n", ""))
	testkit.Equal(t, "the invocations that the stream led to", invocations.sorted(), []string{compactDeliverEvent})
	testkit.Equal(t, "the jobs delivered for the stream itself", delivered.sorted(), nil)

	testkit.Must(function.Invoke(t.Context(), sample("deliver")))
	testkit.Equal(t, "the jobs delivered", delivered.sorted(), []string{sampleJob})

	function.InvokeSelf = func(context.Context, []byte) error { return errors.New("throttled") }
	reply := testkit.Must(function.Invoke(t.Context(), sample("stream")))
	expectContains(t, "the reply that gives the record back", string(reply), `"itemIdentifier":"100"`)
}

// reconcileCase is one event for the reconcile function, and what it should lead to.
type reconcileCase struct {
	sample       string
	replacements []string
	// failingJob is a job that cannot be reconciled. queueDown makes every attempt to enqueue a job fail.
	failingJob string
	queueDown  bool

	reconciled []string
	enqueued   []string
	reply      string
	wantErr    bool
}

// check replays the event to a function whose services only record what they are asked.
func (c reconcileCase) check(t *testing.T) {
	var reconciled, enqueued recorder
	function := event.Function{
		Reconcile: func(_ context.Context, job string) error {
			reconciled.add(job)
			return failIf(job == c.failingJob)
		},
		Enqueue: func(_ context.Context, job string, _ time.Duration) error {
			enqueued.add(job)
			return failIf(c.queueDown)
		},
		Sweep: func(_ context.Context, due func(string)) error {
			due(sampleJob)
			return nil
		},
		TaskOn: func(_ context.Context, instance string) (runner.ID, bool, error) {
			return runner.ID{Job: sampleJob}, instance == sampleInstance, nil
		},
		Log: slog.New(slog.DiscardHandler),
	}

	reply, err := function.Invoke(t.Context(), sample(c.sample, c.replacements...))
	if (err != nil) != c.wantErr {
		t.Errorf("%+v: got the error %v", c, err)
	}
	testkit.Equal(t, "the reply", string(reply), c.reply)
	testkit.Equal(t, "the jobs that were reconciled", reconciled.sorted(), c.reconciled)
	testkit.Equal(t, "the jobs that were enqueued", enqueued.sorted(), c.enqueued)
}

func failIf(fails bool) error {
	if fails {
		return testkit.ErrInjected
	}
	return nil
}

// failedItems returns the reply to a batch in which the records with the given IDs have failed.
func failedItems(ids ...string) string {
	var items []string
	for _, id := range ids {
		items = append(items, `{"itemIdentifier":"`+id+`"}`)
	}
	return `{"batchItemFailures":[` + strings.Join(items, ",") + "]}"
}

func TestEachEventLeadsToItsJob(t *testing.T) {
	one := []string{sampleJob}
	both := []string{sampleJob, otherJob}
	cases := []reconcileCase{
		{sample: "schedule", reconciled: one},
		{sample: "schedule", failingJob: sampleJob, reconciled: one, enqueued: one},
		{sample: "schedule", failingJob: sampleJob, queueDown: true, reconciled: one, enqueued: one, wantErr: true},
		{sample: "sweep", enqueued: one},
		{sample: "ecs-task", reconciled: one},
		{sample: "ecs-task", replacements: []string{sampleJob + "-2", "someone/else"}},
		{sample: "ecs-container-instance", reconciled: one},
		{sample: "ec2-instance", reconciled: one},
		{sample: "ec2-instance", replacements: []string{"abcdef0", "0000000"}},
		{sample: "ec2-instance", replacements: []string{"aws.ec2", "aws.unknown"}, wantErr: true},
		{sample: "queue", reconciled: both, reply: failedItems("garbled")},
		{sample: "queue", failingJob: otherJob, reconciled: both, reply: failedItems("second", "garbled")},
		{sample: "stream", reconciled: both, reply: failedItems()},
		{sample: "stream", failingJob: sampleJob, reconciled: both, enqueued: one, reply: failedItems()},
		{sample: "stream", failingJob: sampleJob, queueDown: true, reconciled: both, enqueued: one, reply: failedItems("100", "400")},
	}

	// The other tests of this file replay the samples that are not for the reconcile function.
	replayed := append(slices.Clone(gatewaySamples), "deliver", "errand")
	for _, c := range cases {
		t.Run(c.sample, c.check)
		replayed = append(replayed, c.sample)
	}

	for _, path := range testkit.Must(filepath.Glob("*.json")) {
		if !slices.Contains(replayed, strings.TrimSuffix(path, ".json")) {
			t.Errorf("no test replays %s", path)
		}
	}
}

func TestAnErrandGetsAPassThatEndsBeforeItsFunction(t *testing.T) {
	functionDeadline := time.Now().Add(time.Minute)
	ctx, cancel := context.WithDeadline(t.Context(), functionDeadline)
	defer cancel()

	var gotTask string
	var passDeadline time.Time
	function := flowsfn.Function{Run: func(passCtx context.Context, task string) error {
		gotTask = task
		passDeadline, _ = passCtx.Deadline()
		return testkit.ErrInjected
	}}

	_, err := function.Invoke(ctx, sample("errand"))
	if !errors.Is(err, testkit.ErrInjected) {
		t.Errorf("got the error %v, want that of the pass", err)
	}
	testkit.Equal(t, "the task", gotTask, "workflow/"+sampleJob)
	testkit.Equal(t, "the time that the pass leaves to the function", functionDeadline.Sub(passDeadline), 30*time.Second)
}
