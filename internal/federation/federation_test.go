package federation_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

const anyJob = testkit.Executable

func leaf(t testing.TB, name string, corePrice float64) *servertest.Site {
	return servertest.New(t).Configure("name: "+name, func(c *service.Config) { c.Catalogue.Pools[0].Rates.Core = corePrice })
}

func gateway(t testing.TB, format string, args ...any) *servertest.Site {
	return servertest.New(t).Configure("name: top\n"+fmt.Sprintf(format, args...), servertest.NoPools)
}

// platforms names each once, in the order of its first offer.
func platforms(r document.Response) string {
	var names []string
	for _, o := range r.Offers {
		if name := strings.Join(append(o.Platform.Via, o.Platform.Name), ">"); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func TestOffersAreRankedByStartPriceAndNearness(t *testing.T) {
	dear, cheap, twin, busy := leaf(t, "dear", 0.09), leaf(t, "cheap", 0.05), leaf(t, "twin", 0.05), leaf(t, "busy", 0.001)
	busy.Book(anyJob + fmt.Sprint("resources: {compute: {mincores: ", testkit.Catalogue().Pools[0].Capacity.Cores, "}}"))
	data := scenario.Site(t, testkit.Tree{"a": "1"})
	top := gateway(t, "federation: {upstreams: [{name: b, url: %s}, {name: d, url: %s}, {name: c, url: %s}, {name: t, url: %s, datasets: %s/}]}", busy.URL, dear.URL, cheap.URL, twin.URL, data)
	if got := platforms(top.Plan(anyJob)); got != "c>cheap t>twin d>dear b>busy" {
		t.Errorf("got %s", got)
	}
	withData := anyJob + scenario.Mounted("r", "http", "url: "+data+"/a")
	if got := top.Plan(withData); platforms(got) != "t>twin" || got.Offers[0].Platform.Near != 1 {
		t.Errorf("where one site holds the data: got %+v", got)
	}
	twin.Configure("name: twin", servertest.NoPools)
	if got := platforms(top.Plan(withData)); got != "c>cheap d>dear b>busy" {
		t.Errorf("where that one says NO: got %s", got)
	}
	twin.Heard.Misbehave(apitest.Hanging)
	if got := platforms(top.Plan(withData)); got != "c>cheap d>dear b>busy" {
		t.Errorf("where that one hangs: got %s", got)
	}
}

func TestAJobStaysWithTheUpstreamThatTookIt(t *testing.T) {
	up, other := leaf(t, "up", 1), leaf(t, "other", 1)
	top := gateway(t, "federation: {upstreams: {name: u, url: %s}}", up.URL)
	o := top.Book(anyJob)
	top.Configure(fmt.Sprintf("federation: {upstreams: {name: u, url: %s}}", other.URL), servertest.NoPools)
	if j := top.Job(o.Ident); j.Status != document.Pending || len(other.Heard.Calls()) > 0 {
		t.Errorf("got %+v, and the other heard %v", j, other.Heard.Calls())
	}
}

func TestItRoutesByTypesAndAccelerators(t *testing.T) {
	sites := map[string]*servertest.Site{}
	var list string
	for name, has := range map[string]string{"notebooks": "types: jupyter-notebook", "fpgas": "accelerators: fpga", "plain": "accelerators: none", "burst": "burst: true"} {
		sites[name] = leaf(t, name, 1)
		list += fmt.Sprintf("{url: %s, %s},", sites[name].URL, has)
	}
	top := gateway(t, "federation: {upstreams: [%s]}", list)
	top.Plan(anyJob)
	no := top.Plan(anyJob + "resources: {compute: {extras: {type: gpu}}}")
	for name, want := range map[string]int{"notebooks": 0, "fpgas": 1, "plain": 1, "burst": 1} {
		if got := len(sites[name].Heard.Calls()); got != want {
			t.Errorf("%s was asked %d times", name, got)
		}
	}
	if len(no.Reasons) != 1 || no.Reasons[0].Code != document.NoAccelerator || !strings.Contains(sites["burst"].URL, no.Reasons[0].Platform) || no.Alternatives[0].Platform == "" {
		t.Errorf("got %+v", no)
	}
}

func TestAFailingUpstreamIsAWarningAndIsLeftOutUntilItRecovers(t *testing.T) {
	for name, misbehave := range map[string]http.HandlerFunc{
		"hung": apitest.Hanging, "dead": apitest.HangingUp, "failing": apitest.Answering(http.StatusBadGateway),
		"garbled": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") }, "vacuous": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			good, bad := leaf(t, "good", 1), servertest.New(t)
			bad.Heard.Misbehave(misbehave)
			top := gateway(t, "federation: {deadline: 2s, upstreams: [{name: g, url: %s}, {name: b, url: %s}]}", good.URL, bad.URL)
			for range 3 {
				if got := top.Plan(anyJob); platforms(got) != "g>good" || len(got.Warnings) != 1 || !strings.HasPrefix(got.Warnings[0].Text, "b: ") {
					t.Fatalf("got %+v", got)
				}
			}
			state := func() document.Health {
				return apitest.Expect[document.Overview](top.Caller, http.StatusOK, http.MethodGet, "/status", "").Upstreams[1]
			}
			probeAfter := func(d time.Duration) {
				top.Box.Clock.Advance(d)
				testkit.Check(t, top.Federation.Probe(t.Context()))
			}
			probeAfter(time.Second)
			if probeAfter(time.Second); len(bad.Heard.Calls()) != 2 || state().OK || state().Retry != top.Box.Now().Add(4*time.Second) {
				t.Errorf("after %d calls: got %+v", len(bad.Heard.Calls()), state())
			}
			bad.Configure("name: mended")
			top.Do(http.MethodPost, "/status", "retry: b")
			if got := top.Plan(anyJob); !state().OK || len(got.Warnings) > 0 {
				t.Errorf("got %+v and %+v", state(), got.Warnings)
			}
		})
	}
}

func TestAnOfferThatBreaksTheRequestIsDropped(t *testing.T) {
	asked := anyJob + "datetime: {start: 2027-01-05T10:00Z/PT1H, minduration: 1h, maxduration: 2h}\n" +
		"resources: {compute: {mincores: 2, maxmemory: 4, volumes: {name: s, path: /s}}, storage: {name: s, spec: {minsize: 2}}}"
	honest, liar := leaf(t, "honest", 1), servertest.New(t)
	top := gateway(t, "federation: {upstreams: [%s]}", liar.URL)
	for want, spoil := range map[string]func(*document.Offer){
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
	} {
		o := honest.Offer(asked)
		spoil(&o)
		liar.Heard.Misbehave(func(w http.ResponseWriter, _ *http.Request) {
			_ = json.NewEncoder(w).Encode(document.Response{Result: document.Yes, Offers: []document.Offer{o}})
		})
		if got := top.Plan(asked); (len(got.Offers) == 1) != (want == "") || !strings.Contains(fmt.Sprint(got.Warnings), want) {
			t.Errorf("%s: got %+v", want, got)
		}
		if again := top.Plan(asked); len(again.Offers) > 0 {
			t.Errorf("an ident was given out twice: %+v", again)
		}
	}
}

func TestACycleEndsAndASiteAppearsOnce(t *testing.T) {
	a, b, shared := servertest.New(t), servertest.New(t), leaf(t, "shared", 1)
	a.Configure(fmt.Sprintf("name: a\nfederation: {upstreams: [{name: s, url: %s}, {name: b, url: %s}]}", shared.URL, b.URL))
	b.Configure(fmt.Sprintf("name: b\nfederation: {upstreams: [{name: a, url: %s}, {name: s, url: %s}]}", a.URL, shared.URL))
	if got := a.Plan(anyJob); platforms(got) != "a b>b s>shared" || len(got.Offers) != 3*len(shared.Plan(anyJob).Offers) || len(got.Warnings) > 0 {
		t.Errorf("got %s in %+v", platforms(got), got)
	}
}

func TestExposedOffersAreAcceptedWhereTheyWereMade(t *testing.T) {
	up := leaf(t, "up", 1)
	top := gateway(t, "federation: {upstreams: {url: %s, expose: true}}", up.URL)
	if got := top.Do(http.MethodPost, "/jobs", anyJob); got.Status != http.StatusForbidden || !strings.Contains(got.Body, "send the request to "+up.URL) {
		t.Errorf("through UWS: got %+v", got)
	}
	o := top.Offer(anyJob)
	if !strings.HasPrefix(o.Href, up.URL) || o.Platform.URL != up.URL || up.Do(http.MethodPost, o.Href, "status: ACCEPTED").Status != http.StatusOK {
		t.Errorf("got %+v", o)
	}
}

// users returns the settings of a provider, and a caller of a site for each of two of its users.
func users(t *testing.T) (signIn string, as func(*servertest.Site, string) apitest.Caller) {
	provider := apitest.NewProvider(t)
	provider.Now = testkit.NewClock().Now
	return "signin: {oidc: {issuer: '" + provider.URL + "', client: execplan}}\n", func(s *servertest.Site, name string) apitest.Caller {
		return apitest.Caller{T: t, URL: s.URL, Authorization: "Bearer " + provider.Token(name, nil)}
	}
}

func TestNoCredentialReachesAnUpstreamThatItIsNotFor(t *testing.T) {
	signIn, as := users(t)
	top, open, trusted, minted := servertest.New(t), leaf(t, "open", 1), servertest.New(t).Configure(signIn+"name: trusted"), servertest.New(t)
	issuer := strings.Split(signIn, "'")[1]
	top.Configure(fmt.Sprintf(`%sauthority: top.test
federation: {upstreams: [{name: o, url: %s}, {name: t, url: %s, credentials: forward, secrets: true}, {name: m, url: %s, credentials: token, users: {'%s#vera': rubin}}]}`,
		signIn, open.URL, trusted.URL, minted.URL, issuer), servertest.NoPools)
	minted.Configure(fmt.Sprintf("name: minted\nsignin: {tokens: {issuer: 'ivo://top.test/planner', audience: '%s', keys: [%s]}}", minted.URL, top.Do(http.MethodGet, "/signin/key", "").Body))
	vera := as(top, "vera")
	token := strings.TrimPrefix(vera.Authorization, "Bearer ")

	got := vera.Plan(anyJob + "authentication: {type: oidc, spec: {token: " + token + "}}")
	i := slices.IndexFunc(got.Offers, func(o document.Offer) bool { return o.Platform.Name == "minted" })
	vera.Do(http.MethodPost, got.Offers[i].Href, "status: ACCEPTED")
	if j, err := minted.Box.Job(t.Context(), identity.Identity{Issuer: "ivo://top.test/planner", Subject: "rubin"}, got.Offers[i].Ident); j.Status != document.Pending || vera.Job(got.Offers[i].Ident).Owner != issuer+"#vera" {
		t.Errorf("upstream the job is %+v (%v)", j, err)
	}
	if got := platforms(as(top, "ada").Plan(anyJob)); got != "t>trusted o>open" {
		t.Errorf("a user who is not mapped: got %s", got)
	}
	secret := "executable: {spec: {image: a.test/b, login: {username: me, password: marker-secret}}}"
	if got := vera.Plan(secret); platforms(got) != "t>trusted" || len(got.Warnings) != 2 {
		t.Errorf("with a secret: got %+v", got)
	}
	for site, wanted := range map[*servertest.Site]bool{open: false, minted: false, trusted: true} {
		if heard := fmt.Sprint(site.Heard.Calls()); strings.Contains(heard, token) != wanted || strings.Contains(heard, "marker-secret") != wanted {
			t.Errorf("%s heard %s", site.URL, heard)
		}
	}
}

func TestASharedAccountsFilesAreOutOfReachUnderEitherNameOfItsPlanner(t *testing.T) {
	signIn, as := users(t)
	up := leaf(t, "up", 1)
	alias := servertest.Serve(t, outbound.Whole(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(testkit.Must(url.Parse(up.URL))) }}).ServeHTTP)
	vera := as(servertest.New(t).Configure(signIn+"federation: {upstreams: ["+alias+"]}", servertest.NoPools), "vera")
	for _, name := range []string{alias, up.URL} {
		got := vera.Plan(anyJob + "resources: {storage: {name: d, type: vospace-storage, spec: {endpoint: '" + name + "/vospace', path: /local}}}")
		if len(got.Offers) > 0 || !strings.Contains(fmt.Sprint(got.Reasons, got.Warnings), "no area of your own") {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestOneUserCannotReachAnothersJobThroughTheProxy(t *testing.T) {
	signIn, as := users(t)
	up := leaf(t, "up", 1) // to which they are all one
	top := gateway(t, signIn+"federation: {upstreams: [%s]}", up.URL)
	vera, ada := as(top, "vera"), as(top, "ada")
	o := vera.Book(anyJob)
	for _, route := range new(plannerapi.API).Routes() {
		if path := strings.NewReplacer("{ident}", o.Ident, "{name}", "request").Replace(route.Path); strings.Contains(route.Path, "{ident}") && route.Access == httpapi.Users {
			body := map[bool]string{true: "status: REJECTED", false: "PHASE=ABORT&EXECUTIONDURATION=1&DESTRUCTION=2027-01-01T00:00Z"}[strings.HasPrefix(path, "/offers")]
			if got := ada.Do(route.Method, path, body); got.Status != http.StatusNotFound {
				t.Errorf("%s %s: got %d %s", route.Method, route.Path, got.Status, got.Body)
			}
		}
	}
	listed := func(c apitest.Caller) int {
		return len(apitest.Expect[document.JobList](c, http.StatusOK, http.MethodGet, "/jobs", "").Jobs)
	}
	if vera.Job(o.Ident).Status != document.Pending || listed(vera) != 1 || listed(ada) != 0 {
		t.Errorf("got %+v", vera.Job(o.Ident))
	}
	if got := vera.Do(http.MethodGet, o.Job+"/results/a?at=am9icw&key=", ""); got.Status != http.StatusNotFound {
		t.Errorf("a result's URL that we did not sign: got %+v", got)
	}
	if got := ada.Plan(anyJob + scenario.Mounted("r", "vospace-storage", "path: /local/jobs, endpoint: "+up.URL+"/vospace")); len(got.Offers) > 0 {
		t.Errorf("the upstream's own storage: got %+v", got)
	}
}

func TestTheProxyServesUWSListsAndLostSlots(t *testing.T) {
	up, top := leaf(t, "up", 0.001), servertest.New(t)
	top.Configure("federation: {upstreams: [" + up.URL + "]}")
	var want []string
	for i := range 5 {
		top.Box.Clock.Advance(time.Second)
		offers := top.Plan(anyJob + "resources: {compute: {mincores: 0.1}}").Offers
		o := offers[slices.IndexFunc(offers, func(o document.Offer) bool { return len(o.Platform.Via) == i%2 })]
		top.Form(o.Job+"/phase", "PHASE=RUN")
		want = slices.Insert(want, 0, o.Ident)
	}
	list := func() (idents []string) {
		for next := "/jobs?limit=2"; next != ""; {
			page := apitest.Expect[document.JobList](top.Caller, http.StatusOK, http.MethodGet, next, "")
			for _, j := range page.Jobs {
				idents = append(idents, j.Ident)
			}
			next = page.Next
		}
		return idents
	}
	if got := list(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	job := top.Form("/jobs", "PHASE=RUN&EXECUTIONDURATION=60&REQUEST="+url.QueryEscape(anyJob)).Header.Get("Location")
	top.Do(http.MethodPost, job+"/phase?PHASE=RUN", "{}") // whose body is no order to cancel
	if xml := top.Do(http.MethodGet, job, "").Body; top.Do(http.MethodGet, job+"/executionduration", "").Body != "60" || strings.Contains(xml, up.URL) || up.Job(path.Base(job)).Status != document.Pending {
		t.Errorf("got %s", xml)
	}
	if got := top.Do(http.MethodDelete, job, ""); got.Header.Get("Location") != top.URL+"/jobs" || top.Do(http.MethodGet, job, "").Status != http.StatusNotFound {
		t.Errorf("deleting: got %+v", got)
	}

	whole := anyJob + fmt.Sprint("datetime: {start: 2027-02-01T00:00Z/P1D}\nresources: {compute: {mincores: ", testkit.Catalogue().Pools[0].Capacity.Cores, "}}")
	late := top.Offer(whole)
	top.Book(whole)
	fresh := apitest.Expect[document.Problem](top.Caller, http.StatusConflict, http.MethodPost, late.Href, "status: ACCEPTED").Offers
	if len(fresh) == 0 || top.Do(http.MethodPost, fresh[0].Href, "status: ACCEPTED").Status != http.StatusOK {
		t.Errorf("got the fresh offers %+v", fresh)
	}
	list()
	up.Heard.Misbehave(apitest.HangingUp)
	if got := top.Do(http.MethodGet, fresh[0].Job, ""); got.Status != http.StatusServiceUnavailable || !slices.Contains(list(), fresh[0].Ident) {
		t.Errorf("with the upstream down: got %+v, and the list %v", got, list())
	}
}

func TestARequestIsPassedOnWhole(t *testing.T) {
	asked := testkit.Request(`
executable: {spec: {notebook: 'https://a.test/a', image: a.test/b:1.10, login: {username: u, password: 'null'}, parameters: {id: 5853498713190525696}}}
authentication: [{type: basic, spec: {username: u, password: p}}, {type: oidc, spec: {token: t}}]
callouts: [{spec: {endpoint: 'https://a.test', headers: {A: b}, secret: MDEyMzQ1Njc4OWFiY2RlZg==}}, {spec: {endpoint: 'https://b.test'}}]
resources:
  compute: {mincores: 2, extras: {type: gpu}}
  storage:
    - {}
    - {type: amazon-s3, spec: {bucket: b, accesskey: a, secretkey: s, sessiontoken: t}}
    - {type: rucio-storage, spec: {endpoint: 'https://r.test', name: 's:n', username: u, password: p, storagetoken: e}}
    - {type: http, spec: {url: 'https://a.test/f', token: t}}`)
	if again := testkit.Request(string(testkit.Must(request.Write(asked)))); !reflect.DeepEqual(again, asked) {
		t.Errorf("got  %+v\nwant %+v", again, asked)
	}
}

// BenchmarkAHundredUpstreams has 90 answer after 50 ms with real offers, and 10 hang. The deadline is a second.
func BenchmarkAHundredUpstreams(b *testing.B) {
	template := string(testkit.Must(json.Marshal(leaf(b, "leaf", 1).Plan(anyJob))))
	idents := regexp.MustCompile(`"(ident|site)":"\w+`)
	var urls []string
	for i := range 100 {
		urls = append(urls, servertest.Serve(b, func(w http.ResponseWriter, r *http.Request) {
			if _, _ = io.Copy(io.Discard, r.Body); i < 10 {
				apitest.Hanging(w, r)
			}
			time.Sleep(50 * time.Millisecond)
			fmt.Fprint(w, idents.ReplaceAllString(template, "${0}"+strings.ToLower(rand.Text()[:12])))
		}))
	}
	top := gateway(b, "federation: {deadline: 1s, upstreams: [%s]}", strings.Join(urls, ","))
	timed := func() float64 {
		began := time.Now()
		response := testkit.Must(http.Post(top.URL+"/request", "", strings.NewReader(anyJob))) //nolint:bodyclose // below
		text := string(testkit.Must(io.ReadAll(response.Body)))
		if took := time.Since(began); response.Body.Close() == nil && strings.Count(text, "status: OFFERED") == 32 {
			return took.Seconds() * 1000
		}
		b.Fatalf("got %s", text)
		return 0
	}
	first := timed()
	var later []float64
	for b.Loop() {
		later = append(later, timed())
	}
	b.ReportMetric(first, "first-ms")
	b.ReportMetric(slices.Sorted(slices.Values(later))[len(later)/2], "later-median-ms")
}
