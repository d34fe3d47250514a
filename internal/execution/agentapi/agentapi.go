// Package agentapi is both ends of the HTTP calls between an agent and its planner.
// An agent may outlive an upgrade of its planner, so these routes only ever gain fields.
package agentapi

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// refusal is the body of a reply with refusedStatus. Any other failure is worth another try.
type refusal struct {
	Code   fault.Code `json:"code"`
	Detail string     `json:"detail"`
}

// maxBody is above a chunk of output, and a page of the longest names.
const maxBody = 4 * MaxChunk

const refusedStatus = http.StatusConflict

// call works out the reply to one.
type call func(r *http.Request, badge agentmsg.Credentials, body []byte) (any, error)

func answer(name string, log *slog.Logger, serve call) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		var reply any
		if err == nil {
			reply, err = serve(r, BadgeOf(r), body)
		}
		w.Header().Set("Content-Type", "application/json")
		switch code := fault.CodeOf(err); code {
		case "":
		case fault.Internal, fault.Unavailable:
			if r.Context().Err() == nil {
				log.ErrorContext(r.Context(), "an agent's call failed", "job", r.PathValue("job"), "call", name, "error", err)
			}
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		default:
			w.WriteHeader(refusedStatus)
			reply = refusal{code, err.Error()}
		}
		_ = json.NewEncoder(w).Encode(reply)
	}
}

// Handler serves agents under /agent/.
func Handler(planner Planner, log *slog.Logger) *http.ServeMux {
	mux := http.NewServeMux()
	route := func(name string, serve call) {
		mux.Handle("POST /agent/{job}/{attempt}/{agent}/"+name, answer(name, log, serve))
	}
	route("orders", func(r *http.Request, badge agentmsg.Credentials, body []byte) (any, error) {
		var known iso8601.Duration
		if err := json.Unmarshal(body, &known); err != nil {
			return nil, fault.New(fault.Invalid, "%v", err)
		}
		return planner.Orders(r.Context(), badge, known)
	})
	route("report", func(r *http.Request, badge agentmsg.Credentials, body []byte) (any, error) {
		var report agentmsg.Report
		if err := json.Unmarshal(body, &report); err != nil {
			return nil, fault.New(fault.Invalid, "%v", err)
		}
		return planner.Report(r.Context(), badge, report)
	})
	route("page", func(r *http.Request, badge agentmsg.Credentials, body []byte) (any, error) {
		var page agentmsg.Page
		if err := json.Unmarshal(body, &page); err != nil {
			return nil, fault.New(fault.Invalid, "%v", err)
		}
		return struct{}{}, planner.Record(r.Context(), badge, page)
	})
	route("log/{offset}", func(r *http.Request, badge agentmsg.Credentials, body []byte) (any, error) {
		offset, err := strconv.ParseInt(r.PathValue("offset"), 10, 64)
		if err != nil {
			return nil, fault.New(fault.Invalid, "%v", err)
		}
		return struct{}{}, planner.AppendLog(r.Context(), badge, offset, body)
	})
	return mux
}

// SpacePattern matches where an agent finds the planner's VOSpace.
const SpacePattern = document.SpaceRoot + "/agent/{job}/{attempt}/{agent}"

// SpaceRoot returns that place for one agent.
func SpaceRoot(badge agentmsg.Credentials) string {
	return fmt.Sprintf("%s/agent/%s/%d/%s", document.SpaceRoot, badge.Job, badge.Attempt, badge.Agent)
}

// BadgeOf returns the badge of an agent's call.
func BadgeOf(r *http.Request) agentmsg.Credentials {
	attempt, _ := strconv.Atoi(r.PathValue("attempt")) // no task has attempt 0
	token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	return agentmsg.Credentials{Job: r.PathValue("job"), Attempt: attempt, Agent: r.PathValue("agent"), Token: token}
}

// Planner is the planner as an agent sees it.
type Planner interface {
	// Orders returns the agent's orders. It may wait while their limit is still the known one.
	Orders(ctx context.Context, badge agentmsg.Credentials, known iso8601.Duration) (agentmsg.Orders, error)
	Report(ctx context.Context, badge agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error)
	AppendLog(ctx context.Context, badge agentmsg.Credentials, offset int64, data []byte) error
	Record(ctx context.Context, badge agentmsg.Credentials, page agentmsg.Page) error
}

// MaxChunk is the most output that an agent sends in one call.
const MaxChunk = 1 << 20
