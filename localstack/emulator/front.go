package emulator

import (
	"bytes"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/localstack/standin"
)

// Front passes calls to an emulator or the stand-in. It records those that functions make, and can spoil them.
type Front struct {
	StandIn *standin.AWS
	behind  http.Handler

	mutex  sync.Mutex
	calls  []Call
	meddle func(Call) Fault
	events func(deliver func())
}

// Call is a call that a function made to AWS.
type Call struct {
	Function, Service string
	// Operation is empty for a service whose method and URL say what it is.
	Operation, Method string
	URL               url.URL
	Body              []byte
}

// Fault is what becomes of a call.
type Fault int

// The faults.
const (
	None      Fault = iota
	Throttled       // it is refused for its rate
	Unheard         // it is made, and its reply is lost
	Doubled         // it is made twice
	Swallowed       // it seems to succeed, and has no effect; for calls whose reply is not read
)

// NewFront returns a front.
func NewFront(behind *url.URL, standIn *standin.AWS) *Front {
	proxy := httputil.NewSingleHostReverseProxy(behind)
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	return &Front{StandIn: standIn, behind: outbound.Whole(proxy)}
}

// Meddle sets what decides the fault of each call. Nil spoils none.
func (f *Front) Meddle(meddle func(Call) Fault) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.meddle = meddle
}

// MeddleWithEvents sets what delivers each of the stand-in's events, by calling deliver any number of times. Nil delivers each once.
func (f *Front) MeddleWithEvents(events func(deliver func())) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.events = events
}

// Calls returns the calls that functions have made.
func (f *Front) Calls() []Call {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return slices.Clone(f.calls)
}

var (
	signedFor = regexp.MustCompile(`/(\w+)/aws4_request`)
	madeBy    = regexp.MustCompile(`app/execplan-(\w+)`)
)

func (f *Front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	service, function := signedFor.FindStringSubmatch(r.Header.Get("Authorization")), madeBy.FindStringSubmatch(r.UserAgent())
	if service == nil || function == nil {
		f.behind.ServeHTTP(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body)
	call := Call{Function: function[1], Service: service[1], Method: r.Method, URL: *r.URL, Body: body}
	_, call.Operation, _ = strings.Cut(r.Header.Get("X-Amz-Target"), ".")
	handler := f.behind
	switch call.Service {
	case "ecs":
		handler = http.HandlerFunc(f.StandIn.ServeECS)
	case "ec2":
		form, _ := url.ParseQuery(string(body))
		handler, call.Operation = http.HandlerFunc(f.StandIn.ServeEC2), form.Get("Action")
	}
	pass := func(w http.ResponseWriter) {
		again := r.Clone(r.Context())
		again.Body, again.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		handler.ServeHTTP(w, again)
	}

	switch f.note(call) {
	case None:
		pass(w)
	case Doubled:
		pass(httptest.NewRecorder())
		pass(w)
	case Unheard:
		pass(httptest.NewRecorder())
		panic(http.ErrAbortHandler)
	case Swallowed:
		_, _ = io.WriteString(w, "{}")
	case Throttled:
		throttle(w, call.Service)
	}
}

func (f *Front) note(call Call) Fault {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.calls = append(f.calls, call); f.meddle == nil {
		return None
	}
	return f.meddle(call)
}

func throttle(w http.ResponseWriter, service string) {
	status, body := http.StatusBadRequest, `{"__type": "ThrottlingException", "message": "Rate exceeded"}`
	switch service {
	case "ec2":
		status, body = http.StatusServiceUnavailable, "<Response><Errors><Error><Code>RequestLimitExceeded</Code></Error></Errors></Response>"
	case "s3":
		status, body = http.StatusServiceUnavailable, "<Error><Code>SlowDown</Code></Error>"
	case "scheduler":
		status = http.StatusTooManyRequests
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}
