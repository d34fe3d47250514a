package apitest

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
)

// Receiver is an HTTP server on loopback that records the callouts that are sent to it.
type Receiver struct {
	URL string

	mutex   sync.Mutex
	handler http.HandlerFunc // While this is nil, every call is accepted: it gets the status 200 and an empty body.
	calls   []Received
}

// Received is one call to a Receiver.
type Received struct {
	Method string
	Body   string
	Header http.Header
	// Accepted says that the receiver accepted the call, and did not pass it to a handler of the test.
	Accepted bool
}

// NewReceiver starts a receiver that accepts every call.
func NewReceiver(t testing.TB) *Receiver {
	r := &Receiver{}
	server := httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(func() {
		server.CloseClientConnections() // Otherwise Close waits for calls that are never answered.
		server.Close()
	})
	r.URL = server.URL
	return r
}

func (r *Receiver) serve(w http.ResponseWriter, request *http.Request) {
	body, _ := io.ReadAll(request.Body)

	r.mutex.Lock()
	handler := r.handler
	r.calls = append(r.calls, Received{
		Method:   request.Method,
		Body:     string(body),
		Header:   request.Header,
		Accepted: handler == nil,
	})
	r.mutex.Unlock()

	if handler != nil {
		request.Body = io.NopCloser(bytes.NewReader(body))
		handler(w, request)
	}
}

// SetHandler makes the receiver pass calls to a handler instead of accepting them. With nil, it accepts them again.
func (r *Receiver) SetHandler(handler http.HandlerFunc) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.handler = handler
}

// Calls returns every call so far.
func (r *Receiver) Calls() []Received {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Clone(r.calls)
}

// AcceptedBodies returns the bodies of the calls that the receiver has accepted.
func (r *Receiver) AcceptedBodies() []string {
	var bodies []string
	for _, call := range r.Calls() {
		if call.Accepted {
			bodies = append(bodies, call.Body)
		}
	}
	return bodies
}

// RespondWith returns a handler that replies with a status. headers is a list of pairs: a name, its value, and so on.
func RespondWith(status int, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	}
}

// NeverRespond is a handler that never replies.
func NeverRespond(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// DropConnection is a handler that drops the connection, as a server that has just died does.
func DropConnection(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// CutAfter returns a handler that announces the whole length of content, sends only its first sentBytes,
// and then drops the connection.
func CutAfter(sentBytes int, content string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", strconv.Itoa(len(content)))
		_, _ = io.WriteString(w, content[:sentBytes])
		_ = http.NewResponseController(w).Flush()
		DropConnection(w, r)
	}
}
