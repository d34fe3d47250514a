package plannerapi_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

const (
	get  = http.MethodGet
	post = http.MethodPost
)

// Requests for the test pool, which has 4 cores.
const (
	anyJob    = testkit.Executable
	wholePool = testkit.Executable + "resources: {compute: {mincores: 4}}\n"
	// laterJob is small and starts weeks from now, so any number of them fit, and none starts during a test.
	laterJob = testkit.Executable + "resources: {compute: {mincores: 0.1, minmemory: 0.1}}\ndatetime: {start: 2027-02-01/P300D}\n"
)

// identLength is the length of an ident, and of a trigger's key.
const identLength = 26

// testServer is a running planner, and a caller of it.
type testServer struct {
	apitest.Caller
	core *coretest.Sandbox
}

// localAPI returns the API of a planner on loopback, without sign-in.
func localAPI(core *coretest.Sandbox) *plannerapi.API {
	return testkit.Must(server.NewAPI(core.Core, server.Options{Callers: httpapi.LocalUser{}}))
}

func handlerOf(api *plannerapi.API) http.Handler { return api.Server.Handler(api.Routes()) }

func allRoutes() []httpapi.Route { return new(plannerapi.API).Routes() }

// listen serves an API until the test ends.
func listen(t testing.TB, core *coretest.Sandbox, api *plannerapi.API) testServer {
	listening := httptest.NewServer(handlerOf(api))
	t.Cleanup(listening.Close)
	return testServer{Caller: apitest.Caller{T: t, URL: listening.URL}, core: core}
}

// mustServe starts a planner without sign-in, which reconciles its jobs as they change.
func mustServe(t *testing.T) testServer {
	core := coretest.New(t)
	core.ReconcileChanges()

	api := localAPI(core)
	api.Server.MaxWait = time.Minute
	api.MaxLogBytes = 20
	api.UpSince = core.Now()
	api.RunnerNotes = []string{"a <note>"}
	return listen(t, core, api)
}

// answer accepts or rejects an offer, which must succeed.
func (s testServer) answer(offer document.Offer, status string) document.Offer {
	s.T.Helper()
	return apitest.Expect[document.Offer](s.Caller, http.StatusOK, post, offer.Href, "status: "+status)
}

// expectRefusal makes a call that must be refused with a status and a code.
func (s testServer) expectRefusal(status int, code fault.Code, method, target, body string) document.Problem {
	s.T.Helper()
	problem := apitest.Expect[document.Problem](s.Caller, status, method, target, body)
	if problem.Code != code || problem.Status != status || problem.Detail == "" {
		s.T.Errorf("%s %s with %.80q: got %+v, want %s", method, target, body, problem, code)
	}
	return problem
}

// expectStatus checks the present status of an offer and of its job.
func (s testServer) expectStatus(offer document.Offer, offerStatus document.OfferStatus, jobStatus document.Status) {
	s.T.Helper()
	current := apitest.Expect[document.Offer](s.Caller, http.StatusOK, get, offer.Href, "")
	testkit.Equal(s.T, "status of "+offer.Name, current.Status, offerStatus)
	testkit.Equal(s.T, "status of the job of "+offer.Name, s.Job(offer.Ident).Status, jobStatus)
}

// listJobs returns the idents on all pages of the job list.
func (s testServer) listJobs(query string) []string {
	s.T.Helper()
	var idents []string
	for next := "/jobs?" + query; next != ""; {
		page := apitest.Expect[document.JobList](s.Caller, http.StatusOK, get, next, "")
		for _, job := range page.Jobs {
			idents = append(idents, job.Ident)
		}
		next = page.Next
	}
	return idents
}

// fillPath turns the pattern of a route into a path.
func fillPath(route httpapi.Route, ident, triggerKey string) string {
	return strings.NewReplacer("{ident}", ident, "{name}", "request", "{key}", triggerKey).Replace(route.Path)
}
