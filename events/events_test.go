// Package events holds a sample of each kind of event that the functions get, and replays them.
package events

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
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

const (
	sampleJob = "aaaabbbbccccddddeeeeffffgg"
	otherJob  = "zzzzzzzzzzzzzzzzzzzzzzzzzz"
	url       = "https://planner.example.org/v1"
)

// sample reads an event, with texts replaced in pairs.
func sample(name string, replacements ...string) []byte {
	return []byte(strings.NewReplacer(replacements...).Replace(string(testkit.Must(os.ReadFile(name + ".json")))))
}

type reply struct {
	StatusCode      int
	Headers         map[string]string
	Body            string
	IsBase64Encoded bool
}

func invoke(t *testing.T, function lambda.Handler, event []byte) (r reply) {
	t.Helper()
	answer, err := function.Invoke(t.Context(), event)
	testkit.Check(t, err)
	testkit.Check(t, json.Unmarshal(answer, &r))
	return r
}

func userFunction(s *coretest.Sandbox, networks ...string) lambda.Handler {
	home := &cloud.Home{Config: config.Default(), Core: s.Config, Getenv: func(string) string { return url }}
	for _, network := range networks {
		home.Config.AWS.Anonymous = append(home.Config.AWS.Anonymous, netip.MustParsePrefix(network))
	}
	return testkit.Must(cloud.API(home))
}

var gatewayEvents = []string{"http-api-plan", "http-api-list", "rest-api-plan", "rest-api-list"}

func TestBothPayloadFormatsReachTheSameHandlers(t *testing.T) {
	s := coretest.New(t)
	function := userFunction(s, "203.0.113.0/24", "2001:db8::/32")
	ident := testkit.Must(s.Plan(t.Context(), apitest.Sole("anonymous"), testkit.Request(testkit.Executable))).Offers.Offers[0].Ident
	testkit.Must(s.Accept(t.Context(), apitest.Sole("anonymous"), ident))
	for _, name := range gatewayEvents {
		contentType, want := "application/json", `"href":"`+url+"/offers/"
		if strings.HasSuffix(name, "list") {
			contentType, want = "application/yaml", "href: "+url+"/jobs/"+ident
		}
		if got := invoke(t, function, sample(name)); got.StatusCode != http.StatusOK || got.Headers["Content-Type"] != contentType || !strings.Contains(got.Body, want) {
			t.Errorf("%s: got %+v, want %s with %s", name, got, contentType, want)
		}
	}
	if got := invoke(t, function, sample("http-api-list", `"GET"`, `"HEAD"`)); got.StatusCode != http.StatusOK || got.Body != "" {
		t.Errorf("HEAD: got %+v", got)
	}
}

func TestAnonymousCallersAreRefusedUnlessTheConfigurationListsThem(t *testing.T) {
	s := coretest.New(t)
	for _, function := range []lambda.Handler{userFunction(s), userFunction(s, "198.51.100.0/24")} {
		for _, name := range gatewayEvents {
			// What a caller says of its own address counts for nothing.
			event := sample(name, `"x-forwarded-for": "203.0.113.7"`, `"x-forwarded-for": "198.51.100.1"`)
			if got := invoke(t, function, event); got.StatusCode != http.StatusForbidden || !strings.Contains(got.Body, "aws.anonymous") {
				t.Errorf("%s: got %+v, want it refused with the fix", name, got)
			}
		}
		if got := invoke(t, function, sample("rest-api-list", `"/jobs"`, `"/capabilities"`)); got.StatusCode != http.StatusOK {
			t.Errorf("got %+v, want the capabilities open to all", got)
		}
		if got := invoke(t, function, sample("rest-api-plan", `"/request"`, `"/triggers/`+sampleJob+`/key"`)); got.StatusCode != http.StatusNotFound {
			t.Errorf("got %+v, want a trigger judged by its key alone", got)
		}
	}
}

func TestRepliesStayWithinWhatLambdaCarries(t *testing.T) {
	s := coretest.New(t)
	ident := testkit.Must(s.Plan(t.Context(), apitest.Sole("anonymous"), testkit.Request(testkit.Executable))).Offers.Offers[0].Ident
	testkit.Must(s.Accept(t.Context(), apitest.Sole("anonymous"), ident))
	log := strings.Repeat("\x00\xff<", 3<<20)
	s.Start(ident).Print(0, log)

	got := invoke(t, userFunction(s, "0.0.0.0/0"), sample("rest-api-plan", `"POST"`, `"GET"`, `"/request"`, `"/jobs/`+ident+`/logs"`))
	part := string(testkit.Must(base64.StdEncoding.DecodeString(got.Body)))
	if !got.IsBase64Encoded || len(part) < 3<<20 || !strings.HasPrefix(log, part) || !strings.Contains(got.Headers["Link"], "/logs?offset=") {
		t.Errorf("got %d bytes with %v, want the start of the log as it is, and a link to the rest", len(part), got.Headers)
	}

	tooLarge := apigateway.Function{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(log)) })}
	if _, err := tooLarge.Invoke(t.Context(), sample("rest-api-list")); err == nil {
		t.Error("a reply that Lambda would drop was not reported")
	}
}

// witness is a reconcile function whose services only note what they are asked.
type witness struct {
	mutex          sync.Mutex
	looked, queued []string
	// failing is a job that cannot be advanced, and queueDown makes queueing it fail too.
	failing   string
	queueDown bool
}

func (w *witness) replay(t *testing.T, payload []byte) (string, error) {
	note := func(list *[]string, job string, fails bool) error {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		*list = slices.Sorted(slices.Values(append(*list, job)))
		return map[bool]error{true: errors.New("failed")}[fails]
	}
	answer, err := event.Function{
		Log:       slog.New(slog.DiscardHandler),
		Reconcile: func(_ context.Context, job string) error { return note(&w.looked, job, job == w.failing) },
		Enqueue:   func(_ context.Context, job string, _ time.Duration) error { return note(&w.queued, job, w.queueDown) },
		Sweep:     func(_ context.Context, due func(string)) error { due(sampleJob); return nil },
		TaskOn: func(_ context.Context, instance string) (runner.ID, bool, error) {
			return runner.ID{Job: sampleJob}, instance == "i-0123456789abcdef0", nil
		},
	}.Invoke(t.Context(), payload)
	return string(answer), err
}

func TestTheStreamHandsEachJobWithACalloutToAnInvocationOfItsOwn(t *testing.T) {
	var errands, delivered []string
	var mutex sync.Mutex
	function := calloutfn.Function{
		Owes:    func(_ context.Context, job string) (bool, error) { return job == sampleJob, nil },
		Deliver: func(_ context.Context, job string) error { delivered = append(delivered, job); return nil },
		InvokeSelf: func(_ context.Context, payload []byte) error {
			mutex.Lock()
			defer mutex.Unlock()
			errands = append(errands, string(payload))
			return nil
		},
	}
	testkit.Must(function.Invoke(t.Context(), sample("stream")))
	if want := sample("deliver", " ", "", "\n", ""); len(delivered) > 0 || !slices.Equal(errands, []string{string(want)}) {
		t.Errorf("the stream led to %v, and itself delivered %v", errands, delivered)
	}
	if testkit.Must(function.Invoke(t.Context(), sample("deliver"))); !slices.Equal(delivered, []string{sampleJob}) {
		t.Errorf("delivered %v", delivered)
	}

	function.InvokeSelf = func(context.Context, []byte) error { return errors.New("throttled") }
	if got := string(testkit.Must(function.Invoke(t.Context(), sample("stream")))); !strings.Contains(got, `"itemIdentifier":"100"`) {
		t.Errorf("got %s, want the record given back", got)
	}
}

func TestEachEventLeadsToItsJob(t *testing.T) {
	one, both := []string{sampleJob}, []string{sampleJob, otherJob}
	failures := func(ids ...string) string {
		var items []string
		for _, id := range ids {
			items = append(items, `{"itemIdentifier":"`+id+`"}`)
		}
		return `{"batchItemFailures":[` + strings.Join(items, ",") + "]}"
	}
	replayed := append(slices.Clone(gatewayEvents), "deliver", "errand")
	for _, c := range []struct {
		name           string
		replacements   []string
		failing        string
		queueDown      bool
		looked, queued []string
		reply          string
	}{
		{name: "schedule", looked: one},
		{name: "schedule", failing: sampleJob, looked: one, queued: one},
		{name: "schedule", failing: sampleJob, queueDown: true, looked: one, queued: one, reply: "an error"},
		{name: "sweep", queued: one},
		{name: "ecs-task", looked: one},
		{name: "ecs-task", replacements: []string{sampleJob + "-2", "someone/else"}},
		{name: "ecs-container-instance", looked: one},
		{name: "ec2-instance", looked: one},
		{name: "ec2-instance", replacements: []string{"abcdef0", "0000000"}},
		{name: "ec2-instance", replacements: []string{"aws.ec2", "aws.unknown"}, reply: "an error"},
		{name: "queue", looked: both, reply: failures("garbled")},
		{name: "queue", failing: otherJob, looked: both, reply: failures("second", "garbled")},
		{name: "stream", looked: both, reply: failures()},
		{name: "stream", failing: sampleJob, looked: both, queued: one, reply: failures()},
		{name: "stream", failing: sampleJob, queueDown: true, looked: both, queued: one, reply: failures("100", "400")},
	} {
		w := &witness{failing: c.failing, queueDown: c.queueDown}
		got, err := w.replay(t, sample(c.name, c.replacements...))
		if got = cmp.Or(map[bool]string{true: "an error"}[err != nil], got); got != c.reply || !slices.Equal(w.looked, c.looked) || !slices.Equal(w.queued, c.queued) {
			t.Errorf("%+v: got %q (%v), having looked at %v and queued %v", c, got, err, w.looked, w.queued)
		}
		replayed = append(replayed, c.name)
	}
	for _, path := range testkit.Must(filepath.Glob("*.json")) {
		if !slices.Contains(replayed, strings.TrimSuffix(path, ".json")) {
			t.Errorf("no test replays %s", path)
		}
	}
}

func TestAnErrandGetsAPassThatEndsBeforeItsFunction(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var got string
	f := flowsfn.Function{Run: func(pass context.Context, topic string) error {
		ours, _ := pass.Deadline()
		theirs, _ := ctx.Deadline()
		got = fmt.Sprint(topic, " ", theirs.Sub(ours))
		return testkit.ErrInjected
	}}
	if _, err := f.Invoke(ctx, sample("errand")); got != "workflow/"+sampleJob+" 30s" || !errors.Is(err, testkit.ErrInjected) {
		t.Errorf("got %q, %v", got, err)
	}
}
