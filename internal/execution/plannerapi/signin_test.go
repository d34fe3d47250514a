package plannerapi_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// signInServer is a planner with sign-in. Its own calls have no credentials.
type signInServer struct {
	testServer
	provider *apitest.Provider
	api      *plannerapi.API
	audit    *testkit.Buffer
}

// mustServeWithSignIn starts a planner where vera and ada have passwords, and anyone can get a token from a provider.
// The provider's group "ops" are administrators. rules are added to the policy, where *p stands for the provider.
func mustServeWithSignIn(t testing.TB, rules string) signInServer {
	const configFormat = "signin: {htpasswd: x, oidc: {issuer: &p %q, client: execplan}}\n" +
		"policy:\n- {issuer: *p, group: ops, admin: true}\n%s"
	provider := apitest.NewProvider(t)
	settings := testkit.Must(config.Read(fmt.Appendf(nil, configFormat, provider.URL, rules)))

	audit := &testkit.Buffer{}
	core := coretest.New(t, func(coreConfig *coretest.Config) {
		coreConfig.Policy = settings.Policy
		coreConfig.Audit = slog.New(slog.NewTextHandler(audit, nil))
	})
	provider.Now = core.Now

	passwords := apitest.Htpasswd("vera", "ada")
	api := localAPI(core)
	api.Server.Log = core.Config.Log
	api.Server.Callers = httpapi.Anonymous{}
	api.Server.MaxWait = time.Millisecond
	api.Server.SignIn = signin.New(signin.Config{
		Issuers:         settings.SignIn.Issuers,
		Passwords:       func(context.Context) ([]byte, error) { return []byte(passwords), nil },
		PasswordsMaxAge: time.Second,
		Clock:           core.Now,
		Log:             core.Config.Log,
	})
	return signInServer{testServer: listen(t, core, api), provider: provider, api: api, audit: audit}
}

// withHeader returns a caller that sends this Authorization header.
func (p signInServer) withHeader(header string) testServer {
	p.Authorization = header
	return p.testServer
}

func (p signInServer) byPassword(name string) testServer {
	return p.withHeader(apitest.BasicAuth(name, apitest.Password))
}

func (p signInServer) byToken(name string, groups ...string) testServer {
	return p.withHeader("Bearer " + p.provider.Token(name, apitest.Claims{"groups": groups}))
}

// accessCase is a call to a route, and the status that each kind of caller gets for it.
type accessCase struct {
	body                           string
	anonymous, owner, other, admin int
}

func TestEveryRouteForEveryKindOfCaller(t *testing.T) {
	const job = "/jobs/{ident}"
	open := accessCase{"", 200, 200, 200, 200}
	reading := accessCase{"", 401, 200, 404, 200}
	changing := func(body string) accessCase { return accessCase{body, 401, 303, 404, 403} }

	table := map[string][]accessCase{
		"POST /request":        {{anyJob, 401, 200, 200, 200}},
		"GET /offers/{ident}":  {reading},
		"POST /offers/{ident}": {{"status: ACCEPTED", 401, 200, 404, 403}, {"status: REJECTED", 401, 409, 404, 403}},
		"GET /jobs":            {{"", 401, 200, 200, 200}},
		"POST /jobs":           {{anyJob, 401, 303, 303, 303}},

		"GET " + job: {reading},
		"POST " + job: {
			{"status: CANCELLED", 401, 200, 404, 200},
			changing("ACTION=DELETE"),
			changing("PHASE=ABORT&DESTRUCTION=2027-01-09T00:00:00Z"),
		},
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
		"GET /metrics":                   {{"", 401, 404, 404, 404}}, // This planner has no handler for metrics.
		"GET /signin":                    {open},
		"GET /availability":              {open},
		"GET /capabilities":              {open},
		"GET /openapi.json":              {open},
	}
	testkit.Equal(t, "number of routes in the table", len(table), len(allRoutes()))

	p := mustServeWithSignIn(t, "- {waiting: unlimited}")
	for _, route := range allRoutes() {
		cases := table[route.Method+" "+route.Path]
		if len(cases) == 0 {
			t.Errorf("%s %s is not in the table", route.Method, route.Path)
		}
		for _, tc := range cases {
			p.expectAccess(p.testServer, route, tc.body, tc.anonymous)
			p.expectAccess(p.byPassword("vera"), route, tc.body, tc.owner)
			// The other user has the owner's name, but from another issuer.
			p.expectAccess(p.byToken("vera"), route, tc.body, tc.other)
			p.expectAccess(p.byToken("root", "ops"), route, tc.body, tc.admin)
		}
	}
}

// expectAccess books a job for vera, has caller call a route of that job, and checks the status.
// Only the owner may see the job's trigger, and a refused call must leave the job waiting.
func (p signInServer) expectAccess(caller testServer, route httpapi.Route, body string, want int) {
	p.T.Helper()
	owner := p.byPassword("vera")
	offer := owner.Book(laterJob + "triggers: {spec: {conditions: {name: status, value: FAILED, action: cancel}}}")
	trigger := offer.Triggers[0].Spec.Endpoint
	what := fmt.Sprintf("%s %s with %q, for %.20q", route.Method, route.Path, body, caller.Authorization)

	got := caller.Do(route.Method, fillPath(route, offer.Ident, path.Base(trigger)), body)
	if got.Status != want {
		p.T.Errorf("%s: got %d %.200s, want %d", what, got.Status, got.Body, want)
	}
	if caller != owner && strings.Contains(got.Body, trigger) {
		p.T.Errorf("%s: the reply shows the owner's trigger", what)
	}

	job := owner.Do(get, offer.Job, "", "Accept", "application/yaml")
	if want >= http.StatusBadRequest && !strings.Contains(job.Body, "\nstep: waiting") {
		p.T.Errorf("%s was refused, but left the job as %s", what, job.Body)
	}
}

func TestListsAndAdministrators(t *testing.T) {
	p := mustServeWithSignIn(t, "")
	vera := p.byPassword("vera")
	ada := p.byToken("ada", "survey")
	admin := p.byToken("root", "ops")
	verasJob := vera.Book(triggeredJob)
	p.core.Clock.Advance(time.Second)
	adasJob := ada.Book(anyJob)

	testkit.Equal(t, "vera's list", vera.listJobs(""), []string{verasJob.Ident})
	testkit.Equal(t, "the administrator's own list", admin.listJobs(""), nil)
	testkit.Equal(t, "the list of all jobs", admin.listJobs("all=true&limit=1"), []string{adasJob.Ident, verasJob.Ident})
	if strings.Contains(admin.Do(get, "/jobs?all=true", "", "Accept", "application/json").Body, "/triggers/") {
		t.Error("the list shows another's trigger")
	}
	ada.expectRefusal(http.StatusForbidden, fault.Forbidden, get, "/jobs?all=true", "")

	admin.Do(post, verasJob.Job, "status: CANCELLED")
	admin.Do(post, verasJob.Job, "status: CANCELLED")
	p.core.MustReconcile(verasJob.Ident)
	if job := vera.Job(verasJob.Ident); job.Reason.Text != "cancelled by the administrator "+p.provider.URL+"#root" {
		t.Errorf("got %+v", job.Reason)
	}

	auditLines := []string{
		"action=accept user=htpasswd#vera job=" + verasJob.Ident,
		"action=cancel user=" + p.provider.URL + "#root job=" + verasJob.Ident + " owner=htpasswd#vera",
	}
	for _, want := range auditLines {
		if strings.Count(p.audit.String(), want) != 1 {
			t.Errorf("the audit log should say %q once:\n%s", want, p.audit)
		}
	}
}

// summarize returns one line for each entry of a list: its name, type, mode and subject.
func summarize(list []document.Authentication) []string {
	var lines []string
	for _, entry := range list {
		lines = append(lines, strings.Join([]string{entry.Name, entry.Type.Short(), entry.Mode, entry.Spec.Subject}, " "))
	}
	return lines
}

func TestTheRulesOfAuthentication(t *testing.T) {
	p := mustServeWithSignIn(t, "- {issuer: *p, user: poor, monthly: 0}")
	password := func(name, password string) string {
		return fmt.Sprintf("- {name: %s-password, type: 'https://.../basic', spec: {username: %s, password: %q}}\n", name, name, password)
	}
	token := func(name string) string {
		const format = "- {name: %s-token, type: 'https://.../token', mode: explicit, spec: {subject: %s, token: %s}}\n"
		return fmt.Sprintf(format, name, name, p.provider.Token(name, nil))
	}
	// list is a request that ends with the key of the list, so that entries can be appended.
	const list = anyJob + "authentication:\n"
	const unknown = "- {type: kerberos, spec: {ticket: marker-secret}}\n"

	t.Run("the reply names the identity of the header", func(t *testing.T) {
		for _, request := range []string{anyJob, "executable: {type: oci-container}", anyJob + "resources: {compute: {mincores: 99}}"} {
			response := p.byToken("zoë a").Plan(request)
			testkit.Equal(t, request, summarize(response.Authentication), []string{"http-request oidc-auth implicit zoë a"})
		}
		if got := p.byToken("zoë a@b").Do(get, "/jobs", "").Header.Get("X-VO-Authenticated"); got != "zo%C3%AB%20a@b" {
			t.Errorf("got X-VO-Authenticated: %s", got)
		}
	})
	t.Run("an unknown or wrong header is a 401, even beside a good list", func(t *testing.T) {
		headers := []string{"Negotiate abc", "marker-secret", "Bearer marker-secret", apitest.BasicAuth("vera", "marker-secret")}
		for _, header := range headers {
			got := p.withHeader(header).Do(post, "/request", list+token("vera"))
			challenges := got.Header.Get("WWW-Authenticate")
			testkit.Equal(t, "challenges for "+header, challenges, `Bearer realm="execplan", Basic realm="execplan", charset="UTF-8"`)
			if got.Status != http.StatusUnauthorized || strings.Contains(got.Body, "marker") {
				t.Errorf("%s: got %+v", header, got)
			}
		}
	})
	t.Run("offers name just the accepted identities, and no secret", func(t *testing.T) {
		request := list + unknown + password("ada", "marker-secret") + token("poor") +
			token("vera") + token("vera") + password("vera", apitest.Password)
		response := p.Plan(request)

		want := []string{"vera-token oidc-auth explicit vera", "vera-password basic-auth explicit vera"}
		testkit.Equal(t, "identities of the response", summarize(response.Authentication), want)
		testkit.Equal(t, "identities of an offer", summarize(response.Offers[1].Authentication), want)
		if len(response.Warnings) != 3 {
			t.Errorf("got the warnings %+v, want one for each of the first three entries", response.Warnings)
		}
		if body := p.Do(post, "/request", request).Body; strings.Contains(body, "marker-secret") || strings.Contains(body, "eyJ") {
			t.Errorf("got %s", body)
		}
	})
	t.Run("a list with no usable method is a NO", func(t *testing.T) {
		wrongSubject := strings.Replace(token("vera"), "subject: vera", "subject: ada", 1)
		for _, entries := range []string{unknown, unknown + password("vera", "wrong"), wrongSubject} {
			for _, caller := range []testServer{p.testServer, p.byPassword("ada")} {
				got := caller.Plan(list + entries)
				refused := got.Result == document.No && got.Reasons[0].Code == document.NoAuthentication
				if !refused || len(got.Authentication) > 0 || len(got.Alternatives) > 0 {
					t.Errorf("%s: got %+v", entries, got)
				}
			}
		}
	})
	t.Run("each listed identity may accept, and only that one goes on", func(t *testing.T) {
		offer := p.byToken("vera").Offer(list + password("ada", apitest.Password))
		p.expectRefusal(http.StatusUnauthorized, fault.Unauthorized, post, offer.Href, "status: ACCEPTED")
		p.byPassword("vera").expectRefusal(http.StatusNotFound, fault.NotFound, post, offer.Href, "status: ACCEPTED")
		p.byToken("vera").expectStatus(offer, document.OfferOpen, document.Offered)
		p.byPassword("ada").answer(offer, "ACCEPTED")
		if job := p.byPassword("ada").Job(offer.Ident); job.Owner != "htpasswd#ada" || len(job.Authentication) != 1 {
			t.Errorf("got the job of %s, with %v", job.Owner, summarize(job.Authentication))
		}
		p.byToken("vera").expectRefusal(http.StatusNotFound, fault.NotFound, get, offer.Job, "")
		p.byToken("ada").expectRefusal(http.StatusNotFound, fault.NotFound, get, offer.Job+"/logs", "")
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
	p := mustServeWithSignIn(t, "- {rate: 2}")
	vera := p.byPassword("vera")
	vera.Plan(anyJob)
	p.Plan(anyJob + "authentication: {type: basic, spec: {username: vera, password: '" + apitest.Password + "'}}")
	got := vera.Do(get, "/jobs", "")
	testkit.Equal(t, "status of the third call", got.Status, http.StatusTooManyRequests)
	testkit.Equal(t, "Retry-After", got.Header.Get("Retry-After"), "30")
	testkit.Equal(t, "status for another user", p.byPassword("ada").Do(get, "/jobs", "").Status, http.StatusOK)
	p.core.Clock.Advance(30 * time.Second)
	vera.Plan(anyJob)

	// Calls without credentials use up the limit of their address, which does not affect a user who signs in.
	p.core.Clock.Advance(time.Minute)
	for range 1200 {
		p.Do(get, "/quota", "")
	}
	p.expectRefusal(http.StatusTooManyRequests, fault.OverRateLimit, post, "/triggers/a/b", "a: b")
	vera.Plan(anyJob)
}

func TestAnAcceptPastAQuotaIsRefused(t *testing.T) {
	vera := mustServeWithSignIn(t, "- {monthly: 0.05}\nbudget: 10").byPassword("vera")
	first := vera.Offer(anyJob)
	second := vera.Offer(anyJob)
	vera.answer(first, "ACCEPTED")
	vera.answer(first, "ACCEPTED")
	got := vera.expectRefusal(http.StatusForbidden, fault.OverQuota, post, second.Href, "status: ACCEPTED")
	if !strings.Contains(got.Detail, "0.005 is left for 2027-01") {
		t.Errorf("got %+v", got)
	}

	quota := apitest.Expect[document.Quota](vera.Caller, http.StatusOK, get, "/quota", "")
	testkit.Equal(t, "user", quota.User, "htpasswd#vera")
	testkit.Equal(t, "monthly allowance left", *quota.Monthly.Left, 0.005)
	testkit.Equal(t, "budget left", *quota.Budget.Left, 9.955)
	testkit.Equal(t, "cores used", quota.Cores.Used, 1)
	testkit.Equal(t, "limit on cores", quota.Cores.Limit, nil)
	testkit.Equal(t, "waiting jobs left", *quota.Waiting.Left, 99)
}
