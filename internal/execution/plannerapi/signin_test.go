package plannerapi_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// public is a planner with sign-in, called with no credential.
type public struct {
	server
	provider *apitest.Provider
	api      *plannerapi.API
	audit    *testkit.Buffer
}

// mustServePublic has vera and ada sign in by password or through a provider, whose group ops are administrators.
func mustServePublic(t testing.TB, rules string) public {
	p, passwords := public{provider: apitest.NewProvider(t), audit: &testkit.Buffer{}}, apitest.Htpasswd("vera", "ada")
	c := testkit.Must(config.Read(fmt.Appendf(nil, "signin: {htpasswd: x, oidc: {issuer: &p %q, client: execplan}}\npolicy:\n- {issuer: *p, group: ops, admin: true}\n%s", p.provider.URL, rules)))
	p.box = coretest.New(t, func(s *service.Config) { s.Policy, s.Audit = c.Policy, slog.New(slog.NewTextHandler(p.audit, nil)) })
	p.provider.Now = p.box.Now
	p.api = localAPI(p.box)
	p.api.Server.Log = p.box.Config.Log
	p.api.Server.Callers = httpapi.Anonymous{}
	p.api.Server.MaxWait = time.Millisecond
	p.api.Server.SignIn = signin.New(signin.Config{
		Issuers: c.SignIn.Issuers, Passwords: func(context.Context) ([]byte, error) { return []byte(passwords), nil }, PasswordsKept: time.Second, Clock: p.box.Now, Log: p.box.Config.Log,
	})
	listening := httptest.NewServer(handlerOf(p.api))
	t.Cleanup(listening.Close)
	p.Caller = apitest.Caller{T: t, URL: listening.URL}
	return p
}

func (p public) with(header string) server {
	p.Authorization = header
	return p.server
}

func (p public) byPassword(name string) server { return p.with(apitest.Basic(name, apitest.Password)) }

func (p public) byToken(name string, groups ...string) server {
	return p.with("Bearer " + p.provider.Token(name, apitest.Claims{"groups": groups}))
}

func TestEveryRouteForEveryKindOfCaller(t *testing.T) {
	const job = "/jobs/{ident}"
	type row struct {
		body                           string
		anonymous, owner, other, admin int
	}
	reading, changing := row{"", 401, 200, 404, 200}, func(body string) row { return row{body, 401, 303, 404, 403} }
	open := row{"", 200, 200, 200, 200}
	table := map[string][]row{
		"POST /request":        {{anyJob, 401, 200, 200, 200}},
		"GET /offers/{ident}":  {reading},
		"POST /offers/{ident}": {{"status: ACCEPTED", 401, 200, 404, 403}, {"status: REJECTED", 401, 409, 404, 403}},
		"GET /jobs":            {{"", 401, 200, 200, 200}},
		"POST /jobs":           {{anyJob, 401, 303, 303, 303}},

		"GET " + job:    {reading},
		"POST " + job:   {{"status: CANCELLED", 401, 200, 404, 200}, changing("ACTION=DELETE"), changing("PHASE=ABORT&DESTRUCTION=2027-01-09T00:00:00Z")},
		"DELETE " + job: {changing("")},

		"GET " + job + "/logs":               {reading},
		"GET " + job + "/results":            {reading},
		"GET " + job + "/phase":              {reading},
		"POST " + job + "/phase":             {changing("PHASE=RUN"), {"PHASE=ABORT", 401, 303, 404, 303}},
		"GET " + job + "/executionduration":  {reading},
		"POST " + job + "/executionduration": {changing("EXECUTIONDURATION=60")},
		"GET " + job + "/destruction":        {reading},
		"POST " + job + "/destruction":       {changing("DESTRUCTION=2027-01-09T00:00:00Z")},
		"GET " + job + "/quote":              {reading},
		"GET " + job + "/owner":              {reading},
		"GET " + job + "/error":              {reading},
		"GET " + job + "/parameters":         {reading},
		"POST " + job + "/parameters":        {{"a=b", 401, 403, 404, 403}},
		"GET " + job + "/parameters/{name}":  {reading},
		"PUT " + job + "/parameters/{name}":  {{"b", 401, 403, 404, 403}},

		"POST /triggers/{ident}/{key}":   {{"status: RUNNING", 200, 200, 200, 200}},
		"GET /quota":                     {{"", 401, 200, 200, 200}},
		"GET /status":                    {{"", 401, 200, 200, 200}},
		"POST /status":                   {{"retry: nothing", 401, 400, 400, 400}},
		"GET " + job + "/results/{name}": {{"", 401, 404, 404, 404}},
		"GET /metrics":                   {{"", 401, 404, 404, 404}}, // which only a whole machine keeps
		"GET /signin":                    {open},
		"GET /availability":              {open},
		"GET /capabilities":              {open},
		"GET /openapi.json":              {open},
	}
	if len(table) != len(allRoutes()) {
		t.Errorf("got rows for %d routes, of %d", len(table), len(allRoutes()))
	}
	p := mustServePublic(t, "- {waiting: unlimited}")
	owner := p.byPassword("vera")
	for _, route := range allRoutes() {
		rows := table[route.Method+" "+route.Path]
		if len(rows) == 0 {
			t.Errorf("%s %s has no row", route.Method, route.Path)
		}
		for _, r := range rows {
			// The other user has the owner's name, from another issuer.
			for caller, want := range map[server]int{p.server: r.anonymous, owner: r.owner, p.byToken("vera"): r.other, p.byToken("root", "ops"): r.admin} {
				o := owner.Book(laterJob + "triggers: {spec: {conditions: {name: status, value: FAILED, action: cancel}}}")
				endpoint := o.Triggers[0].Spec.Endpoint
				path := strings.NewReplacer("{ident}", o.Ident, "{name}", "request", "{key}", endpoint[strings.LastIndex(endpoint, "/")+1:]).Replace(route.Path)
				got := caller.Do(route.Method, path, r.body)
				if got.Status != want || caller != owner && strings.Contains(got.Body, endpoint) {
					t.Errorf("%s %s with %q, for %.20q: got %d %.200s, want %d", route.Method, route.Path, r.body, caller.Authorization, got.Status, got.Body, want)
				}
				if j := owner.Do(get, o.Job, "", "Accept", "application/yaml"); want >= 400 && !strings.Contains(j.Body, "\nstep: waiting") {
					t.Errorf("%s %s was refused, and left the job as %s", route.Method, route.Path, j.Body)
				}
			}
		}
	}
}

func TestListsAndAdministrators(t *testing.T) {
	p := mustServePublic(t, "")
	vera, ada, admin := p.byPassword("vera"), p.byToken("ada", "survey"), p.byToken("root", "ops")
	hers := vera.Book(triggeredJob)
	p.box.Clock.Advance(time.Second)
	theirs := ada.Book(anyJob)
	if !slices.Equal(vera.listed(""), []string{hers.Ident}) || len(admin.listed("")) > 0 || !slices.Equal(admin.listed("all=true&limit=1"), []string{theirs.Ident, hers.Ident}) {
		t.Errorf("vera lists %v, and the administrator %v of all", vera.listed(""), admin.listed("all=true"))
	}
	if strings.Contains(admin.Do(get, "/jobs?all=true", "", "Accept", "application/json").Body, "/triggers/") {
		t.Error("the list shows another's trigger")
	}
	ada.refused(http.StatusForbidden, fault.Forbidden, get, "/jobs?all=true", "")

	admin.Do(post, hers.Job, "status: CANCELLED")
	admin.Do(post, hers.Job, "status: CANCELLED")
	p.box.Look(hers.Ident)
	if j := vera.Job(hers.Ident); j.Reason.Text != "cancelled by the administrator "+p.provider.URL+"#root" {
		t.Errorf("got %+v", j.Reason)
	}
	for _, want := range []string{"action=accept user=htpasswd#vera job=" + hers.Ident, "action=cancel user=" + p.provider.URL + "#root job=" + hers.Ident + " owner=htpasswd#vera"} {
		if strings.Count(p.audit.String(), want) != 1 {
			t.Errorf("the audit log should say %q once:\n%s", want, p.audit)
		}
	}
}

func named(list []document.Authentication) (names []string) {
	for _, a := range list {
		names = append(names, strings.Join([]string{a.Name, a.Type.Short(), a.Mode, a.Spec.Subject}, " "))
	}
	return names
}

func TestTheRulesOfAuthentication(t *testing.T) {
	p := mustServePublic(t, "- {issuer: *p, user: poor, monthly: 0}")
	password := func(name, password string) string {
		return fmt.Sprintf("- {name: %s-password, type: 'https://.../basic', spec: {username: %s, password: %q}}\n", name, name, password)
	}
	token := func(name string) string {
		return fmt.Sprintf("- {name: %s-token, type: 'https://.../token', mode: explicit, spec: {subject: %s, token: %s}}\n", name, name, p.provider.Token(name, nil))
	}
	const list, unknown = anyJob + "authentication:\n", "- {type: kerberos, spec: {ticket: marker-secret}}\n"

	t.Run("the reply names the identity of the header", func(t *testing.T) {
		for _, request := range []string{anyJob, "executable: {type: oci-container}", anyJob + "resources: {compute: {mincores: 99}}"} {
			if got := named(p.byToken("zoë a").Plan(request).Authentication); !slices.Equal(got, []string{"http-request oidc-auth implicit zoë a"}) {
				t.Errorf("%q: got %q", request, got)
			}
		}
		if got := p.byToken("zoë a@b").Do(get, "/jobs", "").Header.Get("X-VO-Authenticated"); got != "zo%C3%AB%20a@b" {
			t.Errorf("got X-VO-Authenticated: %s", got)
		}
	})
	t.Run("an unknown or wrong header is a 401, even beside a good list", func(t *testing.T) {
		for _, header := range []string{"Negotiate abc", "marker-secret", "Bearer marker-secret", apitest.Basic("vera", "marker-secret")} {
			got := p.with(header).Do(post, "/request", list+token("vera"))
			if got.Status != http.StatusUnauthorized || got.Header.Get("WWW-Authenticate") != `Bearer realm="execplan", Basic realm="execplan", charset="UTF-8"` || strings.Contains(got.Body, "marker") {
				t.Errorf("%s: got %+v", header, got)
			}
		}
	})
	t.Run("offers name just the accepted identities, and no secret", func(t *testing.T) {
		request := list + unknown + password("ada", "marker-secret") + token("poor") + token("vera") + token("vera") + password("vera", apitest.Password)
		response, want := p.Plan(request), []string{"vera-token oidc-auth explicit vera", "vera-password basic-auth explicit vera"}
		if !slices.Equal(named(response.Authentication), want) || !slices.Equal(named(response.Offers[1].Authentication), want) || len(response.Warnings) != 3 {
			t.Errorf("got %q, with %+v", named(response.Authentication), response.Warnings)
		}
		if body := p.Do(post, "/request", request).Body; strings.Contains(body, "marker-secret") || strings.Contains(body, "eyJ") {
			t.Errorf("got %s", body)
		}
	})
	t.Run("a list with no usable method is a NO", func(t *testing.T) {
		for _, entries := range []string{unknown, unknown + password("vera", "wrong"), strings.Replace(token("vera"), "subject: vera", "subject: ada", 1)} {
			for _, caller := range []server{p.server, p.byPassword("ada")} {
				if got := caller.Plan(list + entries); got.Result != "NO" || got.Reasons[0].Code != document.NoAuthentication || len(got.Authentication)+len(got.Alternatives) > 0 {
					t.Errorf("%s: got %+v", entries, got)
				}
			}
		}
	})
	t.Run("each listed identity may accept, and only that one goes on", func(t *testing.T) {
		o := p.byToken("vera").Offer(list + password("ada", apitest.Password))
		p.refused(http.StatusUnauthorized, fault.Unauthorized, post, o.Href, "status: ACCEPTED")
		p.byPassword("vera").refused(http.StatusNotFound, fault.NotFound, post, o.Href, "status: ACCEPTED")
		p.byToken("vera").expectStatus(o, document.OfferOpen, document.Offered)
		p.byPassword("ada").answer(o, "ACCEPTED")
		if j := p.byPassword("ada").Job(o.Ident); j.Owner != "htpasswd#ada" || len(j.Authentication) != 1 {
			t.Errorf("got the job of %s, with %v", j.Owner, named(j.Authentication))
		}
		p.byToken("vera").refused(http.StatusNotFound, fault.NotFound, get, o.Job, "")
		p.byToken("ada").refused(http.StatusNotFound, fault.NotFound, get, o.Job+"/logs", "")
	})
	t.Run("UWS creates a job for a listed identity", func(t *testing.T) {
		job := p.Do(post, "/jobs?PHASE=RUN", list+token("uws")).Header.Get("Location")
		if got := p.byToken("uws").Do(get, job+"/phase", ""); got.Body != "QUEUED" {
			t.Errorf("got %+v", got)
		}
	})
	t.Run("the capabilities list the methods", func(t *testing.T) {
		body := p.Do(get, "/capabilities", "").Body
		if strings.Count(body, `<securityMethod standardID="ivo://ivoa.net/sso#BasicAA">`) != 2 || !strings.Contains(body, "sso#OpenID") {
			t.Errorf("got %s", body)
		}
		testkit.ValidateXML(t, body)
	})
}

func TestRateLimits(t *testing.T) {
	p := mustServePublic(t, "- {rate: 2}")
	vera := p.byPassword("vera")
	vera.Plan(anyJob)
	p.Plan(anyJob + "authentication: {type: basic, spec: {username: vera, password: '" + apitest.Password + "'}}")
	got := vera.Do(get, "/jobs", "")
	if got.Status != http.StatusTooManyRequests || got.Header.Get("Retry-After") != "30" || p.byPassword("ada").Do(get, "/jobs", "").Status != http.StatusOK {
		t.Errorf("got %+v, or another user was refused too", got)
	}
	p.box.Clock.Advance(30 * time.Second)
	vera.Plan(anyJob)

	p.box.Clock.Advance(time.Minute)
	for range 1200 {
		p.Do(get, "/quota", "")
	}
	p.refused(http.StatusTooManyRequests, fault.TooFast, post, "/triggers/a/b", "a: b")
	vera.Plan(anyJob)
}

func TestAnAcceptPastAQuotaIsRefused(t *testing.T) {
	vera := mustServePublic(t, "- {monthly: 0.05}\nbudget: 10").byPassword("vera")
	first, second := vera.Offer(anyJob), vera.Offer(anyJob)
	vera.answer(first, "ACCEPTED")
	vera.answer(first, "ACCEPTED")
	if got := vera.refused(http.StatusForbidden, fault.OverQuota, post, second.Href, "status: ACCEPTED"); !strings.Contains(got.Detail, "0.005 is left for 2027-01") {
		t.Errorf("got %+v", got)
	}
	q := apitest.Expect[document.Quota](vera.Caller, http.StatusOK, get, "/quota", "")
	if q.User != "htpasswd#vera" || *q.Monthly.Left != 0.005 || *q.Budget.Left != 9.955 || q.Cores.Used != 1 || q.Cores.Limit != nil || *q.Waiting.Left != 99 {
		t.Errorf("got %s", vera.Do(get, "/quota", "").Body)
	}
}
