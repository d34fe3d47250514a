package inprocess_test

import (
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

const baseURL = "https://planner.test"

// newPlanner returns an impersonator for a planner whose one route is /work. A user may call that once a minute.
func newPlanner(log io.Writer, work httpapi.Handler) inprocess.Impersonator {
	server := &httpapi.Server{
		Callers:  httpapi.Anonymous{},
		UserRate: func(identity.Identity) float64 { return 1 },
		Now:      func() time.Time { return time.Unix(0, 0) },
		Log:      slog.New(slog.NewTextHandler(log, nil)),
	}
	routes := server.Handler([]httpapi.Route{httpapi.Get("/work", httpapi.Users, work)})
	return inprocess.Impersonator{Server: server, Routes: routes, BaseURL: baseURL}
}

// getWork calls /work, and returns the status, the body, and the error with which the body ended.
func getWork(t *testing.T, client *http.Client) (int, string, error) {
	t.Helper()
	response, err := client.Get(baseURL + "/work?key=secret")
	testkit.Check(t, err)
	defer response.Body.Close()

	body, err := io.ReadAll(response.Body)
	return response.StatusCode, string(body), err
}

func backgroundClient(t *testing.T, planner inprocess.Impersonator) *http.Client {
	t.Helper()
	clients, err := planner.For(t.Context(), identity.Identity{Subject: "vera"})
	testkit.Check(t, err)
	return clients.Planner.HTTP
}

func panicAtOnce(*httpapi.Call) error { panic("the index is out of range") }

func panicInTheBody(c *httpapi.Call) error {
	_, _ = io.WriteString(c.Writer, "half")
	panic("the index is out of range")
}

func abortInTheBody(c *httpapi.Call) error {
	_, _ = io.WriteString(c.Writer, "half")
	panic(http.ErrAbortHandler)
}

func TestAPanicInTheBackgroundIsLoggedWithItsStack(t *testing.T) {
	cases := []struct {
		function string
		handler  httpapi.Handler
		status   int
	}{
		{"panicAtOnce", panicAtOnce, http.StatusInternalServerError},
		{"panicInTheBody", panicInTheBody, http.StatusOK},
	}
	for _, tc := range cases {
		t.Run(tc.function, func(t *testing.T) {
			var log testkit.Buffer
			status, _, err := getWork(t, backgroundClient(t, newPlanner(&log, tc.handler)))

			testkit.Equal(t, "status", status, tc.status)
			if err == nil {
				t.Error("the body ended without an error")
			}
			for _, want := range []string{"level=ERROR", "the index is out of range", "inprocess_test." + tc.function} {
				if !strings.Contains(log.String(), want) {
					t.Errorf("the log lacks %q:\n%s", want, log.String())
				}
			}
			if strings.Contains(log.String(), "key=secret") {
				t.Errorf("the log has the URL:\n%s", log.String())
			}
		})
	}
}

func TestAnAbortedReplyInTheBackgroundIsAnErrorButIsNotLogged(t *testing.T) {
	var log testkit.Buffer
	_, body, err := getWork(t, backgroundClient(t, newPlanner(&log, abortInTheBody)))

	testkit.Equal(t, "body", body, "half")
	testkit.Equal(t, "log", log.String(), "")
	if err == nil {
		t.Error("the body ended without an error")
	}
}

func sayWhoCalls(c *httpapi.Call) error { return c.ReplyText(c.User.Subject + " at " + c.BaseURL) }

func TestCallsInTheBackgroundActAsTheUserAndHaveNoRateLimit(t *testing.T) {
	client := backgroundClient(t, newPlanner(io.Discard, sayWhoCalls))
	for range 3 {
		_, body, err := getWork(t, client)
		testkit.Check(t, err)
		testkit.Equal(t, "body", body, "vera at "+baseURL)
	}
}

func TestOtherCallsAreCutToSizeAndCounted(t *testing.T) {
	caller := inprocess.Caller{
		Handler:       newPlanner(io.Discard, sayWhoCalls).Routes,
		BaseURL:       baseURL,
		User:          &identity.Identity{Subject: "vera"},
		MaxReplyBytes: 4,
	}
	client := caller.Client().HTTP

	_, body, err := getWork(t, client)
	testkit.Check(t, err)
	testkit.Equal(t, "body", body, "vera")

	status, _, err := getWork(t, client)
	testkit.Check(t, err)
	testkit.Equal(t, "status of the second call", status, http.StatusTooManyRequests)
}
