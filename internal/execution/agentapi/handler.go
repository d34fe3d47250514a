package agentapi

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// maxBodyBytes limits the body of a call. It leaves room for a chunk of output, and for an agentmsg.Page with the longest file names.
const maxBodyBytes = 4 * MaxLogChunkBytes

// Handler serves the calls of agents, below /agent/. It returns a mux, so that a home can add more routes for agents.
func Handler(planner Planner, log *slog.Logger) *http.ServeMux {
	routes := plannerRoutes{planner: planner}
	operations := map[string]operation{
		"orders":       routes.orders,
		"report":       routes.report,
		"page":         routes.page,
		"log/{offset}": routes.log,
	}

	mux := http.NewServeMux()
	for name, serve := range operations {
		mux.Handle("POST "+agentPattern+"/"+name, endpoint{name: name, serve: serve, log: log})
	}
	return mux
}

// operation returns the value that is sent as JSON in reply to a request with the given body.
type operation func(r *http.Request, body []byte) (reply any, err error)

// emptyReply is sent as {} by the operations that have nothing to return.
type emptyReply struct{}

// plannerRoutes has an operation for each method of a Planner.
type plannerRoutes struct {
	planner Planner
}

func (p plannerRoutes) orders(r *http.Request, body []byte) (any, error) {
	var knownLimit iso8601.Duration
	if err := decodeBody(body, &knownLimit); err != nil {
		return nil, err
	}
	return p.planner.Orders(r.Context(), CredentialsOf(r), knownLimit)
}

func (p plannerRoutes) report(r *http.Request, body []byte) (any, error) {
	var report agentmsg.Report
	if err := decodeBody(body, &report); err != nil {
		return nil, err
	}
	return p.planner.Report(r.Context(), CredentialsOf(r), report)
}

func (p plannerRoutes) page(r *http.Request, body []byte) (any, error) {
	var page agentmsg.Page
	if err := decodeBody(body, &page); err != nil {
		return nil, err
	}
	return emptyReply{}, p.planner.Record(r.Context(), CredentialsOf(r), page)
}

func (p plannerRoutes) log(r *http.Request, body []byte) (any, error) {
	offset, err := strconv.ParseInt(r.PathValue("offset"), 10, 64)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	return emptyReply{}, p.planner.AppendLog(r.Context(), CredentialsOf(r), offset, body)
}

func decodeBody(body []byte, value any) error {
	if err := json.Unmarshal(body, value); err != nil {
		return fault.New(fault.Invalid, "%v", err)
	}
	return nil
}

// endpoint serves one operation over HTTP.
type endpoint struct {
	// name is what the log calls the operation.
	name  string
	serve operation
	log   *slog.Logger
}

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reply, err := e.run(w, r)
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		e.writeError(w, r, err)
		return
	}
	writeJSON(w, reply)
}

func (e endpoint) run(w http.ResponseWriter, r *http.Request) (any, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if err != nil {
		return nil, fmt.Errorf("read the request's body: %w", err)
	}
	return e.serve(r, body)
}

// writeError answers 503 for a failure that may be temporary, and refusedStatus for any other fault.
func (e endpoint) writeError(w http.ResponseWriter, r *http.Request, err error) {
	code := fault.CodeOf(err)
	if code != fault.Internal && code != fault.Unavailable {
		w.WriteHeader(refusedStatus)
		writeJSON(w, refusal{Code: code, Detail: fault.TextOf(err)})
		return
	}

	// If the agent has disconnected, that probably caused the error, so the error is not logged.
	if r.Context().Err() == nil {
		e.log.ErrorContext(r.Context(), "an agent's call failed", "job", r.PathValue("job"), "call", e.name, "error", err)
	}
	w.WriteHeader(http.StatusServiceUnavailable)
}

func writeJSON(w http.ResponseWriter, reply any) {
	_ = json.NewEncoder(w).Encode(reply) // If the reply does not arrive, the agent repeats its call.
}
