package federation_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

const anyJob = testkit.Executable

// newUpstream starts a planner that has pools of its own.
func newUpstream(t testing.TB, name string, corePrice float64) *servertest.Site {
	setPrice := func(c *coretest.Config) { c.Catalogue.Pools[0].Rates.Core = corePrice }
	return servertest.New(t).Configure("name: "+name, setPrice)
}

// newGateway starts a planner that has no pools. The format and its arguments give the rest of its configuration.
func newGateway(t testing.TB, format string, args ...any) *servertest.Site {
	return servertest.New(t).Configure("name: top\n"+fmt.Sprintf(format, args...), servertest.NoPools)
}

// wholePool returns the resources of a request that needs all the cores of a pool.
func wholePool() string {
	return fmt.Sprint("resources: {compute: {mincores: ", testkit.Catalogue().Pools[0].Capacity.Cores, "}}")
}

// platforms names each platform once, in the order of its first offer. "u>name" is a platform reached through the upstream u.
func platforms(response document.Response) string {
	var names []string
	for _, offer := range response.Offers {
		name := strings.Join(append(offer.Platform.Via, offer.Platform.Name), ">")
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func expectContains(t *testing.T, what, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%s: got %q, want it to contain %q", what, text, want)
	}
}

func TestOffersAreRankedByStartPriceAndNearness(t *testing.T) {
	testkit.Slow(t)
	dear := newUpstream(t, "dear", 0.09)
	cheap := newUpstream(t, "cheap", 0.05)
	twin := newUpstream(t, "twin", 0.05)
	busy := newUpstream(t, "busy", 0.001)
	busy.Book(anyJob + wholePool())
	dataURL := scenario.ServeFiles(t, testkit.Tree{"a": "1"})
	gateway := newGateway(t,
		"federation: {upstreams: [{name: b, url: %s}, {name: d, url: %s}, {name: c, url: %s}, {name: t, url: %s, datasets: %s/}]}",
		busy.URL, dear.URL, cheap.URL, twin.URL, dataURL)

	testkit.Equal(t, "platforms", platforms(gateway.Plan(anyJob)), "c>cheap t>twin d>dear b>busy")

	withData := anyJob + scenario.MountedStorage("r", "http", "url: "+dataURL+"/a")
	response := gateway.Plan(withData)
	testkit.Equal(t, "platforms when one site holds the data", platforms(response), "t>twin")
	testkit.Equal(t, "nearness of its offer", response.Offers[0].Platform.LocalStorageCount, 1)

	twin.Configure("name: twin", servertest.NoPools)
	testkit.Equal(t, "platforms when that site says NO", platforms(gateway.Plan(withData)), "c>cheap d>dear b>busy")

	twin.Front.SetHandler(apitest.NeverRespond)
	testkit.Equal(t, "platforms when that site hangs", platforms(gateway.Plan(withData)), "c>cheap d>dear b>busy")
}

func TestItRoutesByTypesAndAccelerators(t *testing.T) {
	settings := map[string]string{
		"notebooks": "types: jupyter-notebook",
		"fpgas":     "accelerators: fpga",
		"plain":     "accelerators: none",
		"burst":     "burst: true",
	}
	upstreams := map[string]*servertest.Site{}
	var list string
	for name, setting := range settings {
		upstreams[name] = newUpstream(t, name, 1)
		list += fmt.Sprintf("{url: %s, %s},", upstreams[name].URL, setting)
	}
	gateway := newGateway(t, "federation: {upstreams: [%s]}", list)

	gateway.Plan(anyJob)
	refusal := gateway.Plan(anyJob + "resources: {compute: {extras: {type: gpu}}}")

	for name, want := range map[string]int{"notebooks": 0, "fpgas": 1, "plain": 1, "burst": 1} {
		testkit.Equal(t, "calls to "+name, len(upstreams[name].Front.Calls()), want)
	}
	if len(refusal.Reasons) != 1 {
		t.Fatalf("got %+v, want one reason", refusal)
	}
	testkit.Equal(t, "code of the reason", refusal.Reasons[0].Code, document.NoAccelerator)
	expectContains(t, "URL of the upstream that gave the reason", upstreams["burst"].URL, refusal.Reasons[0].Platform)
	if refusal.Alternatives[0].Platform == "" {
		t.Errorf("the alternative %+v names no platform", refusal.Alternatives[0])
	}
}

func TestAFailingUpstreamIsAWarningAndIsLeftOutUntilItRecovers(t *testing.T) {
	testkit.Slow(t)
	replyWith := func(body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) }
	}
	// Only the hung upstream makes the test wait for the deadline, so the others can have a long one.
	cases := []struct {
		name     string
		handler  http.HandlerFunc
		deadline string
	}{
		{"hung", apitest.NeverRespond, "2s"},
		{"dead", apitest.DropConnection, "10s"},
		{"failing", apitest.RespondWith(http.StatusBadGateway), "10s"},
		{"garbled", replyWith("<html>"), "10s"},
		{"vacuous", replyWith("{}"), "10s"},
	}
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			checkFailureAndRecovery(t, tc.handler, tc.deadline)
		})
	}
}

func checkFailureAndRecovery(t *testing.T, brokenHandler http.HandlerFunc, deadline string) {
	good := newUpstream(t, "good", 1)
	bad := servertest.New(t)
	bad.Front.SetHandler(brokenHandler)
	gateway := newGateway(t, "federation: {deadline: %s, upstreams: [{name: g, url: %s}, {name: b, url: %s}]}", deadline, good.URL, bad.URL)
	healthOfBad := func() document.Health {
		return apitest.Expect[document.Overview](gateway.Caller, http.StatusOK, http.MethodGet, "/status", "").Upstreams[1]
	}

	for range 3 {
		response := gateway.Plan(anyJob)
		testkit.Equal(t, "platforms", platforms(response), "g>good")
		if len(response.Warnings) != 1 || !strings.HasPrefix(response.Warnings[0].Text, "b: ") {
			t.Fatalf("got the warnings %+v, want one about b", response.Warnings)
		}
	}

	// The first pause is two seconds, so only the second of these probes makes a call.
	for range 2 {
		gateway.Sandbox.Clock.Advance(time.Second)
		testkit.Check(t, gateway.Federation.Probe(t.Context()))
	}
	testkit.Equal(t, "calls to the failing upstream", len(bad.Front.Calls()), 2)
	testkit.Equal(t, "OK while it fails", healthOfBad().OK, false)
	testkit.Equal(t, "time of the next probe", healthOfBad().Retry, gateway.Sandbox.Now().Add(4*time.Second))

	bad.Configure("name: mended")
	gateway.Do(http.MethodPost, "/status", "retry: b")
	if warnings := gateway.Plan(anyJob).Warnings; len(warnings) > 0 {
		t.Errorf("got the warnings %+v after the upstream recovered", warnings)
	}
	testkit.Equal(t, "OK after it recovered", healthOfBad().OK, true)
}

func TestAnOfferThatBreaksTheRequestIsDropped(t *testing.T) {
	asked := anyJob + "datetime: {start: 2027-01-05T10:00Z/PT1H, minduration: 1h, maxduration: 2h}\n" +
		"resources: {compute: {mincores: 2, maxmemory: 4, volumes: {name: s, path: /s}}, storage: {name: s, spec: {minsize: 2}}}"
	honest := newUpstream(t, "honest", 1)
	liar := servertest.New(t)
	gateway := newGateway(t, "federation: {upstreams: [%s]}", liar.URL)

	// Each key is a part of the warning that the change must cause. The empty key is for an offer that is not changed.
	changes := map[string]func(*document.Offer){
		"":               func(*document.Offer) {},
		"something else": func(o *document.Offer) { o.Executable.Spec.Image = "miner" },
		"cores":          func(o *document.Offer) { o.Resources.Compute[0].Spec.MinCores = 1 },
		"memory":         func(o *document.Offer) { o.Resources.Compute[0].Spec.MaxMemory = 8 },
		"start":          func(o *document.Offer) { o.Datetime[0].Start.End = o.Datetime[0].Start.End.AddDate(0, 0, 1) },
		"duration":       func(o *document.Offer) { o.Datetime[0].MinDuration /= 2 },
		"volume":         func(o *document.Offer) { o.Resources.Compute[0].Volumes = nil },
		"storage":        func(o *document.Offer) { o.Resources.Storage[0].Spec.MinSize = 1 },
		"not open":       func(o *document.Offer) { o.Expires = o.Expires.AddDate(0, 0, -1) },
		"whole":          func(o *document.Offer) { o.Ident = "../../jobs" },
		"makes no sense": func(o *document.Offer) { o.Datetime[0].Start.End = o.Datetime[0].Start.End.AddDate(7000, 0, 0) },
		"or its memory":  func(o *document.Offer) { o.Resources.Compute[0].Spec.MinMemory = 0 },
		"a whole offer":  func(o *document.Offer) { o.Datetime = nil },
	}
	for wantWarning, change := range changes {
		offer := honest.Offer(asked)
		change(&offer)
		liar.Front.SetHandler(func(w http.ResponseWriter, _ *http.Request) {
			_ = json.NewEncoder(w).Encode(document.Response{Result: document.Yes, Offers: []document.Offer{offer}})
		})

		wantOffers := 0
		if wantWarning == "" {
			wantOffers = 1
		}
		response := gateway.Plan(asked)
		testkit.Equal(t, fmt.Sprintf("number of offers in the case %q", wantWarning), len(response.Offers), wantOffers)
		expectContains(t, "warnings", fmt.Sprint(response.Warnings), wantWarning)

		if again := gateway.Plan(asked); len(again.Offers) > 0 {
			t.Errorf("an ident was given out twice: %+v", again)
		}
	}
}

func TestACycleEndsAndASiteAppearsOnce(t *testing.T) {
	first := servertest.New(t)
	second := servertest.New(t)
	shared := newUpstream(t, "shared", 1)
	first.Configure(fmt.Sprintf("name: a\nfederation: {upstreams: [{name: s, url: %s}, {name: b, url: %s}]}", shared.URL, second.URL))
	second.Configure(fmt.Sprintf("name: b\nfederation: {upstreams: [{name: a, url: %s}, {name: s, url: %s}]}", first.URL, shared.URL))

	response := first.Plan(anyJob)
	offersPerSite := len(shared.Plan(anyJob).Offers)
	testkit.Equal(t, "platforms", platforms(response), "a b>b s>shared")
	testkit.Equal(t, "number of offers", len(response.Offers), 3*offersPerSite)
	if len(response.Warnings) > 0 {
		t.Errorf("got the warnings %+v, want none", response.Warnings)
	}
}

func TestExposedOffersAreAcceptedWhereTheyWereMade(t *testing.T) {
	upstream := newUpstream(t, "up", 1)
	gateway := newGateway(t, "federation: {upstreams: {url: %s, expose: true}}", upstream.URL)

	reply := gateway.Do(http.MethodPost, "/jobs", anyJob)
	testkit.Equal(t, "status of a new job through UWS", reply.Status, http.StatusForbidden)
	expectContains(t, "its refusal", reply.Body, "send the request to "+upstream.URL)

	offer := gateway.Offer(anyJob)
	if !strings.HasPrefix(offer.Href, upstream.URL) {
		t.Errorf("the offer is at %s, want it on %s", offer.Href, upstream.URL)
	}
	testkit.Equal(t, "URL of the platform", offer.Platform.URL, upstream.URL)
	testkit.Equal(t, "status of accepting", upstream.Do(http.MethodPost, offer.Href, "status: ACCEPTED").Status, http.StatusOK)
}

func TestARequestIsPassedOnWhole(t *testing.T) {
	asked := testkit.Request(`
executable:
  spec: {notebook: 'https://a.test/a', image: a.test/b:1.10, login: {username: u, password: 'null'}, parameters: {id: 5853498713190525696}}
authentication: [{type: basic, spec: {username: u, password: p}}, {type: oidc, spec: {token: t}}]
callouts: [{spec: {endpoint: 'https://a.test', headers: {A: b}, secret: MDEyMzQ1Njc4OWFiY2RlZg==}}, {spec: {endpoint: 'https://b.test'}}]
resources:
  compute: {mincores: 2, extras: {type: gpu}}
  storage:
    - {}
    - {type: amazon-s3, spec: {bucket: b, accesskey: a, secretkey: s, sessiontoken: t}}
    - {type: rucio-storage, spec: {endpoint: 'https://r.test', name: 's:n', username: u, password: p, storagetoken: e}}
    - {type: http, spec: {url: 'https://a.test/f', token: t}}`)

	written := testkit.Must(request.Write(asked))
	testkit.Equal(t, "the request after writing and reading", testkit.Request(string(written)), asked)
}
