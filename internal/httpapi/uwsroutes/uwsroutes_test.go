package uwsroutes_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

// oneQuery implements uwsroutes.Jobs for a capability that has a single job, as a service for queries might.
type oneQuery struct {
	job     uws.Job
	deleted bool
}

func (q *oneQuery) Read(c *httpapi.Call, _ bool) (uws.Job, error) {
	if q.deleted || c.Ident() != q.job.ID {
		return uws.Job{}, fault.New(fault.NotFound, "there is no such query")
	}
	return q.job, nil
}

func (q *oneQuery) Change(_ *httpapi.Call, changes uwsroutes.Changes) error {
	if q.job.Phase == uws.Aborted {
		return fault.New(fault.WrongStatus, "the query has ended")
	}
	if changes.Run {
		q.job.Phase = uws.Executing
	}
	if changes.Abort {
		q.job.Phase = uws.Aborted
	}
	if changes.ExecutionDuration > 0 {
		q.job.ExecutionDuration = changes.ExecutionDuration
	}
	if !changes.Destruction.IsZero() {
		q.job.Destruction = changes.Destruction
	}
	return nil
}

func (q *oneQuery) Delete(*httpapi.Call) error {
	q.deleted = true
	return nil
}

func (q *oneQuery) URLs(c *httpapi.Call) (jobURL, listURL string) {
	return c.BaseURL + "/async/" + c.Ident(), c.BaseURL + "/async"
}

func TestAJobOfAnyKindGetsAllTheRoutes(t *testing.T) {
	jobs := &oneQuery{job: uws.Job{
		ID:                "q1",
		Owner:             "vera",
		Phase:             uws.Pending,
		ExecutionDuration: 1500 * time.Millisecond,
		Parameters:        []uws.Parameter{{ID: "query", Value: "SELECT 1"}},
		Results:           []uws.Result{{ID: "result", Href: "https://example.org/rows"}},
		Error:             &uws.ErrorReport{Summary: "in short", Detail: "at length"},
	}}
	server := &httpapi.Server{
		Callers:  httpapi.LocalUser{},
		UserRate: func(identity.Identity) float64 { return 1000 },
		Now:      testkit.NewClock().Now,
		Log:      slog.New(slog.DiscardHandler),
	}
	handler := server.Handler(uwsroutes.Binding{Jobs: jobs}.Routes("/async/{ident}"))

	const jobURL = "http://localhost/async/q1"
	// Each step depends on those before it. want is looked for in the body, or in the Location of a redirect.
	steps := []struct {
		method, path, form string
		status             int
		want               string
	}{
		{http.MethodGet, "", "", 200, "<uws:message>in short</uws:message>"},
		{http.MethodGet, "/results", "", 200, `<uws:result id="result" xlink:href="https://example.org/rows">`},
		{http.MethodGet, "/parameters", "", 200, `<uws:parameter id="query">SELECT 1</uws:parameter>`},
		{http.MethodGet, "/parameters/QUERY", "", 200, "SELECT 1"},
		{http.MethodGet, "/parameters/other", "", 404, "no parameter"},
		{http.MethodPut, "/parameters/query", "SELECT 2", 403, "cannot change"},
		{http.MethodGet, "/owner", "", 200, "vera"},
		{http.MethodGet, "/error", "", 200, "at length"},
		{http.MethodGet, "/executionduration", "", 200, "2"},
		{http.MethodPost, "/executionduration", "EXECUTIONDURATION=60", 303, jobURL},
		{http.MethodGet, "/executionduration", "", 200, "60"},
		{http.MethodPost, "/destruction", "destruction=2027-02-01T00:00:00Z", 303, jobURL},
		{http.MethodGet, "/destruction", "", 200, "2027-02-01T00:00:00Z"},
		{http.MethodPost, "/phase", "EXECUTIONDURATION=5", 400, "PHASE: is missing"},
		{http.MethodPost, "", "PHASE=RUN&COLOUR=red", 400, "COLOUR: unknown parameter"},
		{http.MethodGet, "/phase", "", 200, "PENDING"},
		{http.MethodPost, "/phase", "PHASE=run", 303, jobURL},
		{http.MethodGet, "/phase", "", 200, "EXECUTING"},
		{http.MethodPost, "", "PHASE=ABORT", 303, jobURL},
		{http.MethodPost, "/phase", "PHASE=RUN", 403, "the query has ended"},
		{http.MethodPost, "", "ACTION=DELETE", 303, "http://localhost/async"},
		{http.MethodGet, "/phase", "", 404, "no such query"},
	}
	for _, step := range steps {
		reply := httptest.NewRecorder()
		handler.ServeHTTP(reply, httptest.NewRequest(step.method, jobURL+step.path, strings.NewReader(step.form)))

		got := reply.Body.String() + reply.Header().Get("Location")
		if reply.Code != step.status || !strings.Contains(got, step.want) {
			t.Errorf("%s %s with %q: got %d %s, want %d and %q", step.method, step.path, step.form, reply.Code, got, step.status, step.want)
		}
	}
}
