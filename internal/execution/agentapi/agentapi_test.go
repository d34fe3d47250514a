package agentapi_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

var agent = agentmsg.Credentials{Job: "job1", Attempt: 2, Agent: "agent3", Token: "secret"}

// logOnlyPlanner records the one call of AppendLog that it gets, and returns err. Its other methods must not be called.
type logOnlyPlanner struct {
	agentapi.Planner
	err error

	agent  agentmsg.Credentials
	offset int64
	data   string
}

func (p *logOnlyPlanner) AppendLog(_ context.Context, agent agentmsg.Credentials, offset int64, data []byte) error {
	p.agent = agent
	p.offset = offset
	p.data = string(data)
	return p.err
}

// appendLog makes one call to a handler over HTTP, and returns once the handler has ended.
func appendLog(t *testing.T, handler http.Handler) error {
	server := httptest.NewServer(handler)
	defer server.Close()
	return agentapi.Client{URL: server.URL, HTTP: server.Client()}.AppendLog(t.Context(), agent, 7, []byte("output"))
}

func TestACallArrivesWithItsCredentials(t *testing.T) {
	planner := &logOnlyPlanner{}
	testkit.Check(t, appendLog(t, agentapi.Handler(planner, slog.New(slog.DiscardHandler))))

	testkit.Equal(t, "credentials", planner.agent, agent)
	testkit.Equal(t, "offset", planner.offset, 7)
	testkit.Equal(t, "data", planner.data, "output")
}

func TestOnlyThePlannersOwnRefusalIsFinal(t *testing.T) {
	failingWith := func(err error) http.Handler {
		return agentapi.Handler(&logOnlyPlanner{err: err}, slog.New(slog.DiscardHandler))
	}
	const unavailable = "the planner answered 503 Service Unavailable"

	// fault.CodeOf gives Internal for an error that is not a fault, after which an agent tries again.
	cases := []struct {
		name    string
		handler http.Handler
		code    fault.Code
		text    string
	}{
		{"a refusal", failingWith(fault.New(fault.WrongStatus, "the job has ended")), fault.WrongStatus, "the job has ended"},
		{"a busy store", failingWith(fault.New(fault.Unavailable, "busy")), fault.Internal, unavailable},
		{"a broken store", failingWith(errors.New("disk error")), fault.Internal, unavailable},
		{"a proxy's 409", apitest.RespondWith(http.StatusConflict), fault.Internal, "the planner answered 409 Conflict"},
	}
	for _, tc := range cases {
		err := appendLog(t, tc.handler)
		testkit.Equal(t, "code after "+tc.name, fault.CodeOf(err), tc.code)
		testkit.Equal(t, "error after "+tc.name, fmt.Sprint(err), tc.text)
	}
}
