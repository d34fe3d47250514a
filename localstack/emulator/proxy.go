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

// Proxy is a proxy in front of an emulator. It records the calls that the planner's Lambda functions make, and can inject
// faults into those calls. It sends the functions' calls of ECS and EC2 to the stand-in, and everything else to the emulator.
type Proxy struct {
	StandIn  *standin.AWS
	emulator http.Handler

	mutex       sync.Mutex
	calls       []Call
	chooseFault func(Call) Fault
}

// Call is a call that one of the planner's functions made to AWS.
type Call struct {
	// Function is the Lambda function that made the call, and Service is the service that it called, such as "ecs".
	Function string
	Service  string
	// Operation is empty for a service such as S3, where the method and the URL say what the operation is.
	Operation string
	Method    string
	URL       url.URL
	Body      []byte
}

// Fault is a way in which a call goes wrong.
type Fault int

const (
	// NoFault passes the call on as it is.
	NoFault Fault = iota
	// Throttled refuses the call, as if the caller were over a rate limit.
	Throttled
	// ReplyLost makes the call, and drops the connection instead of replying.
	ReplyLost
	// Doubled makes the call twice.
	Doubled
	// Dropped replies with success, but does not make the call. The reply is an empty JSON object, so the caller must need nothing from it.
	Dropped
)

// NewProxy returns a proxy for the emulator at a URL, and for a stand-in.
func NewProxy(emulator *url.URL, standIn *standin.AWS) *Proxy {
	reverseProxy := httputil.NewSingleHostReverseProxy(emulator)
	reverseProxy.ErrorLog = log.New(io.Discard, "", 0)
	return &Proxy{StandIn: standIn, emulator: outbound.WrapReverseProxy(reverseProxy)}
}

// InjectFaults sets the function that chooses the fault of each call. chooseFault is never called concurrently. Pass nil for no faults.
func (p *Proxy) InjectFaults(chooseFault func(Call) Fault) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.chooseFault = chooseFault
}

// Calls returns the calls that the functions have made so far.
func (p *Proxy) Calls() []Call {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return slices.Clone(p.calls)
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	call, fromFunction := readCall(r)
	if !fromFunction {
		p.emulator.ServeHTTP(w, r)
		return
	}

	switch p.record(call) {
	case NoFault:
		p.forward(w, r, call)
	case Doubled:
		p.forward(httptest.NewRecorder(), r, call)
		p.forward(w, r, call)
	case ReplyLost:
		p.forward(httptest.NewRecorder(), r, call)
		panic(http.ErrAbortHandler) // This makes the server drop the connection.
	case Dropped:
		_, _ = io.WriteString(w, "{}")
	case Throttled:
		writeThrottled(w, call.Service)
	}
}

var (
	// serviceInSignature captures the name of the service from the Authorization header of a signed call to AWS.
	serviceInSignature = regexp.MustCompile(`/(\w+)/aws4_request`)
	// functionInUserAgent captures the name of the calling function. Each function gives the SDK the app ID "execplan-NAME".
	functionInUserAgent = regexp.MustCompile(`app/execplan-(\w+)`)
)

// readCall reads a request that a Lambda function has signed. For any other request, it reports false and leaves the body unread.
func readCall(r *http.Request) (Call, bool) {
	service := serviceInSignature.FindStringSubmatch(r.Header.Get("Authorization"))
	function := functionInUserAgent.FindStringSubmatch(r.UserAgent())
	if service == nil || function == nil {
		return Call{}, false
	}

	body, _ := io.ReadAll(r.Body) // A body that is cut short is passed on as it is.
	// A service with a JSON protocol has PREFIX.OPERATION in this header. EC2 has the operation in the form field Action instead.
	_, operation, _ := strings.Cut(r.Header.Get("X-Amz-Target"), ".")
	if service[1] == "ec2" {
		form, _ := url.ParseQuery(string(body))
		operation = form.Get("Action")
	}
	return Call{
		Function:  function[1],
		Service:   service[1],
		Operation: operation,
		Method:    r.Method,
		URL:       *r.URL,
		Body:      body,
	}, true
}

// record adds a call to the list, and returns the fault to inject into it.
func (p *Proxy) record(call Call) Fault {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	p.calls = append(p.calls, call)
	if p.chooseFault == nil {
		return NoFault
	}
	return p.chooseFault(call)
}

// forward sends a copy of a request to the stand-in or to the emulator. The body comes from call, because readCall has used up r.Body.
func (p *Proxy) forward(w http.ResponseWriter, r *http.Request, call Call) {
	request := r.Clone(r.Context())
	request.Body = io.NopCloser(bytes.NewReader(call.Body))
	request.ContentLength = int64(len(call.Body))

	switch call.Service {
	case "ecs":
		p.StandIn.ServeECS(w, request)
	case "ec2":
		p.StandIn.ServeEC2(w, request)
	default:
		p.emulator.ServeHTTP(w, request)
	}
}

// writeThrottled replies as a service does to a caller that is over its rate limit.
func writeThrottled(w http.ResponseWriter, service string) {
	status := http.StatusBadRequest
	body := `{"__type": "ThrottlingException", "message": "Rate exceeded"}`
	switch service {
	case "ec2":
		status = http.StatusServiceUnavailable
		body = "<Response><Errors><Error><Code>RequestLimitExceeded</Code></Error></Errors></Response>"
	case "s3":
		status = http.StatusServiceUnavailable
		body = "<Error><Code>SlowDown</Code></Error>"
	case "scheduler":
		status = http.StatusTooManyRequests
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}
