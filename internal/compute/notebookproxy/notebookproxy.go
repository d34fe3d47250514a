// Package notebookproxy passes a browser's calls on to a live notebook. A call follows this path:
//
//	browser → Proxy, which picks the job by the host name → AgentHandler, in the job's agent → Jupyter's socket
//
// Each notebook has its own host name, so that the code in one notebook can read neither another notebook nor the
// planner. This package does not check the user's token. Jupyter does that.
package notebookproxy

import (
	"context"
	"net"
	"net/http"
	"net/http/httputil"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
)

// addressCacheTime is how long the Proxy uses an agent's address without asking the planner again. A stale address does
// no harm: if another agent has taken over the address, that agent refuses calls for a host name that is not its own.
const addressCacheTime = 30 * time.Second

// notebookLabelPattern matches the first label of a notebook's host name, which is the part before the first dot.
// The planner derives the label from the job's token: 20 bytes in lower-case base32, which gives 32 of the characters a-z and 2-7.
var notebookLabelPattern = regexp.MustCompile(`^[a-z2-7]{32}$`)

// agentTransport makes the Proxy's calls to agents.
var agentTransport = &http.Transport{
	DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
	MaxIdleConnsPerHost: 16,
	IdleConnTimeout:     time.Minute,
}

// Proxy serves the host names of all notebooks.
type Proxy struct {
	// Find returns the address of a live notebook's agent, given the first label of the notebook's host name.
	Find func(ctx context.Context, label string) (string, error)

	// addresses caches the results of Find by label, because one page of JupyterLab makes a hundred calls.
	addresses sync.Map
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	label := firstLabel(r.Host)
	if !notebookLabelPattern.MatchString(label) {
		replyNoNotebook(w)
		return
	}

	address, err := p.agentAddress(r.Context(), label)
	if fault.CodeOf(err) == fault.NotFound {
		replyNoNotebook(w)
		return
	}
	if err != nil {
		http.Error(w, "The planner does not answer. Try again.", http.StatusServiceUnavailable)
		return
	}
	reverseProxy(address, agentTransport).ServeHTTP(w, r)
}

func (p *Proxy) agentAddress(ctx context.Context, label string) (string, error) {
	if cached, ok := p.addresses.Load(label); ok {
		return cached.(string), nil
	}

	address, err := p.Find(ctx, label)
	if err != nil {
		return "", err
	}
	p.addresses.Store(label, address)
	time.AfterFunc(addressCacheTime, func() { p.addresses.Delete(label) })
	return address, nil
}

// firstLabel returns the part of a host name before the first dot, in lower case.
func firstLabel(host string) string {
	label, _, _ := strings.Cut(strings.ToLower(host), ".")
	return label
}

// reverseProxy passes calls on to an address. It leaves the Host header as it is,
// because Jupyter compares the origin of a WebSocket with that header.
func reverseProxy(address string, transport http.RoundTripper) http.Handler {
	return outbound.WrapReverseProxy(&httputil.ReverseProxy{
		Transport: transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme = "http"
			r.Out.URL.Host = address
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			http.Error(w, "The notebook does not answer. Check the job's status to see if the notebook has ended.", http.StatusBadGateway)
		},
	})
}

func replyNoNotebook(w http.ResponseWriter) {
	http.Error(w, "There is no live notebook here. If your notebook has ended, its file is in the job's results.", http.StatusNotFound)
}
