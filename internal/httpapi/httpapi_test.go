package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

// newServer returns the server of a planner on loopback. Its clock stands still.
func newServer(callsPerMinute float64) *httpapi.Server {
	return &httpapi.Server{
		MaxWait:  time.Minute,
		Callers:  httpapi.LocalUser{},
		UserRate: func(identity.Identity) float64 { return callsPerMinute },
		Now:      testkit.NewClock().Now,
		Log:      slog.New(slog.DiscardHandler),
	}
}

// serve returns a handler with one route, GET /things, whose rate limit no test reaches.
func serve(handle httpapi.Handler) http.Handler {
	return newServer(1000).Handler([]httpapi.Route{httpapi.Get("/things", httpapi.Users, handle)})
}

// send makes a request. headers are names and values in turn.
func send(handler http.Handler, method, path string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, "http://localhost"+path, nil)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, request)
	return reply
}

func sayUser(c *httpapi.Call) error { return c.ReplyText(c.User.Subject) }

func TestRouting(t *testing.T) {
	handler := serve(sayUser)
	cases := []struct {
		method, path string
		status       int
	}{
		{http.MethodGet, "/things", http.StatusOK},
		{http.MethodGet, "/things/", http.StatusOK},
		{http.MethodHead, "/things", http.StatusOK},
		{http.MethodPost, "/things", http.StatusMethodNotAllowed},
		{http.MethodGet, "/things/more", http.StatusNotFound},
	}
	for _, tc := range cases {
		testkit.Equal(t, tc.method+" "+tc.path, send(handler, tc.method, tc.path).Code, tc.status)
	}
	testkit.Equal(t, "user", send(handler, http.MethodGet, "/things").Body.String(), identity.Local)
	testkit.Equal(t, "Allow", send(handler, http.MethodPost, "/things").Header().Get("Allow"), "GET, HEAD")
}

func TestErrorsBecomeProblemDocuments(t *testing.T) {
	cases := []struct {
		err        error
		status     int
		detail     string
		retryAfter string
	}{
		{fault.New(fault.Expired, "too late"), http.StatusGone, "too late", ""},
		{fmt.Errorf("read: %w", fault.New(fault.NotFound, "no such thing")), http.StatusNotFound, "no such thing", ""},
		{fault.New(fault.Unavailable, "busy"), http.StatusServiceUnavailable, "busy", "1"},
		{&fault.Error{Code: fault.OverRateLimit, Detail: "slow down", RetryAfter: 9}, http.StatusTooManyRequests, "slow down", "9"},
		{errors.New("password=hunter2"), http.StatusInternalServerError, httpapi.InternalErrorDetail, ""},
	}
	for _, tc := range cases {
		t.Run(tc.err.Error(), func(t *testing.T) {
			reply := send(serve(func(*httpapi.Call) error { return tc.err }), http.MethodGet, "/things")

			testkit.Equal(t, "status", reply.Code, tc.status)
			testkit.Equal(t, "Content-Type", reply.Header().Get("Content-Type"), "application/problem+json")
			testkit.Equal(t, "Retry-After", reply.Header().Get("Retry-After"), tc.retryAfter)
			if !strings.Contains(reply.Body.String(), `"detail":"`+tc.detail+`"`) {
				t.Errorf("got %s, want the detail %q", reply.Body, tc.detail)
			}
		})
	}
}

func TestAGroupWritesItsOwnErrorsButSharesTheChecks(t *testing.T) {
	group := httpapi.Group{
		Prefix: "/standard",
		Routes: []httpapi.Route{
			httpapi.Get("/nodes/{path...}", httpapi.Users, func(*httpapi.Call) error { return errors.New("broken") }),
		},
		WriteError:       func(c *httpapi.Call, err error) { http.Error(c.Writer, err.Error(), http.StatusTeapot) },
		WriteWrongMethod: func(w http.ResponseWriter, allowed string) { http.Error(w, allowed, http.StatusMethodNotAllowed) },
	}
	mux := http.NewServeMux()
	newServer(1000).Mount(mux, group)

	testkit.Equal(t, "error", send(mux, http.MethodGet, "/standard/nodes/a/b").Body.String(), "broken\n")
	testkit.Equal(t, "status without a path", send(mux, http.MethodGet, "/standard/nodes").Code, http.StatusTeapot)
	testkit.Equal(t, "wrong method", send(mux, http.MethodPut, "/standard/nodes/a").Body.String(), "GET, HEAD\n")

	foreign := send(mux, http.MethodGet, "/standard/nodes/a", "Origin", "https://example.org")
	testkit.Equal(t, "status for another site's page", foreign.Code, http.StatusForbidden)
	testkit.Equal(t, "its Content-Type", foreign.Header().Get("Content-Type"), "application/problem+json")
}

func TestCallsForFilesAreCountedApartAndAtAHigherRate(t *testing.T) {
	handler := newServer(2).Handler([]httpapi.Route{
		httpapi.Get("/things", httpapi.Users, sayUser),
		httpapi.Get("/files", httpapi.Users, sayUser).AtFileRate(),
	})
	countAllowed := func(path string) int {
		allowed := 0
		for range 200 {
			if send(handler, http.MethodGet, path).Code == http.StatusOK {
				allowed++
			}
		}
		return allowed
	}
	testkit.Equal(t, "calls for files", countAllowed("/files"), 100)
	testkit.Equal(t, "other calls", countAllowed("/things"), 2)
}

func TestWaitTime(t *testing.T) {
	handler := serve(func(c *httpapi.Call) error {
		wait, err := c.WaitTime("WAIT")
		if err != nil {
			return c.ReplyText(err.Error())
		}
		return c.ReplyText(wait.String())
	})
	for query, want := range map[string]string{
		"":              "0s",
		"wait=1.5":      "1.5s",
		"WAIT=PT20S":    "20s",
		"wait=3600":     "1m0s",
		"wait=soon":     `WAIT: "soon" is not a number of seconds`,
		"wait=1&WAIT=2": "WAIT: is given twice",
	} {
		testkit.Equal(t, query, send(handler, http.MethodGet, "/things?"+query).Body.String(), want)
	}
}

func TestListLinksToTheNextPage(t *testing.T) {
	read := func(_ context.Context, user identity.Identity, page string, limit int) ([]string, string, error) {
		records := []string{fmt.Sprintf("%s:%s:%d", user.Subject, page, limit)}
		if page == "last" {
			return records, "", nil
		}
		return records, "last", nil
	}
	handler := serve(func(c *httpapi.Call) error {
		docs, next, err := httpapi.List(c, read, func(_ *httpapi.Call, record string) string { return "<" + record + ">" })
		if err != nil {
			return c.ReplyText(string(fault.CodeOf(err)))
		}
		return c.ReplyText(docs[0] + next)
	})
	for query, want := range map[string]string{
		"":                  "<local::50>http://localhost/things?limit=50&page=last",
		"limit=999":         "<local::100>http://localhost/things?limit=100&page=last",
		"page=last&limit=3": "<local:last:3>",
		"limit=0":           "invalid",
		"colour=red":        "invalid",
	} {
		testkit.Equal(t, query, send(handler, http.MethodGet, "/things?"+query).Body.String(), want)
	}
}
