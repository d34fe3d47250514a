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

// Receiver is an HTTP server on loopback for callouts to go to.
type Receiver struct {
	URL string

	mutex  sync.Mutex
	answer http.HandlerFunc
	calls  []Received
}

// Received is one call to a Receiver.
type Received struct {
	Method, Body string
	Header       http.Header
	// Taken says that it was answered with success.
	Taken bool
}

// NewReceiver returns a receiver that takes every call.
func NewReceiver(t testing.TB) *Receiver {
	r := &Receiver{}
	server := httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	r.URL = server.URL
	return r
}

func (r *Receiver) serve(w http.ResponseWriter, request *http.Request) {
	body, _ := io.ReadAll(request.Body)
	r.mutex.Lock()
	answer := r.answer
	r.calls = append(r.calls, Received{request.Method, string(body), request.Header, answer == nil})
	r.mutex.Unlock()
	if request.Body = io.NopCloser(bytes.NewReader(body)); answer != nil {
		answer(w, request)
	}
}

// Misbehave sets what the receiver does instead of taking a call. Nil makes it recover.
func (r *Receiver) Misbehave(answer http.HandlerFunc) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.answer = answer
}

// Calls returns every call so far.
func (r *Receiver) Calls() []Received {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Clone(r.calls)
}

// Taken returns the bodies of the calls that it took.
func (r *Receiver) Taken() (bodies []string) {
	for _, call := range r.Calls() {
		if call.Taken {
			bodies = append(bodies, call.Body)
		}
	}
	return bodies
}

// Answering answers with a status, and with headers that are names and values in turn.
func Answering(status int, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	}
}

// Hanging never answers.
func Hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// HangingUp drops the connection, as a server that has just died does.
func HangingUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// CutAfter announces content, and drops the connection after so many bytes of it.
func CutAfter(bytes int, content string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", strconv.Itoa(len(content)))
		_, _ = io.WriteString(w, content[:bytes])
		_ = http.NewResponseController(w).Flush()
		HangingUp(w, r)
	}
}
