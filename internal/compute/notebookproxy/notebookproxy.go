// Package notebookproxy leads a browser to a live notebook. Each notebook has a host name of its own, so
// the code in one can read neither another nor the planner. It is Jupyter that checks the token.
//
//	browser → Proxy, by the host name → Door, in the job's agent → Jupyter's socket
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
	"github.com/execplan/execplan/internal/model/document"
)

// Proxy serves the hosts of all notebooks.
type Proxy struct {
	// Find returns the address of the live notebook with that first part of a host name.
	Find func(ctx context.Context, host string) (string, error)

	// found maps a host to its address, since one page of JupyterLab makes a hundred calls.
	found sync.Map
}

var hostPattern = regexp.MustCompile(`^[a-z2-7]{32}$`)

// remembered is how long an address is used without asking. A Door refuses a call that was meant for an earlier one.
const remembered = 30 * time.Second

var agents = &http.Transport{DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	host := firstPart(r.Host)
	if !hostPattern.MatchString(host) {
		refuse(w)
		return
	}
	address, known := p.found.Load(host)
	if !known {
		var err error
		if address, err = p.Find(r.Context(), host); fault.CodeOf(err) == fault.NotFound {
			refuse(w)
			return
		} else if err != nil {
			http.Error(w, "The planner does not answer. Try again.", http.StatusServiceUnavailable)
			return
		}
		p.found.Store(host, address)
		time.AfterFunc(remembered, func() { p.found.Delete(host) })
	}
	passOn(address.(string), agents).ServeHTTP(w, r)
}

// Door serves one notebook: to the Proxy under its own host, and to this machine.
func Door(host string, jupyter http.RoundTripper) http.Handler {
	inside := passOn("jupyter", jupyter)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if firstPart(r.Host) == host || outbound.IsLoopback(r.Host) {
			r.Header.Set("Cookie", portalCookie.ReplaceAllString(strings.Join(r.Header.Values("Cookie"), "; "), ""))
			inside.ServeHTTP(w, r)
		} else {
			refuse(w)
		}
	})
}

// portalCookie is kept from the notebook's code. A browser sends it to every port of the planner's host.
var portalCookie = regexp.MustCompile(`(^|; *)(__Host-)?` + document.CookiePrefix + `[^;]*`)

func firstPart(host string) string {
	first, _, _ := strings.Cut(strings.ToLower(host), ".")
	return first
}

// passOn keeps the Host, against which Jupyter checks the origin of a WebSocket.
func passOn(address string, via http.RoundTripper) http.Handler {
	return outbound.Whole(&httputil.ReverseProxy{
		Transport: via,
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", address },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			http.Error(w, "The notebook does not answer. Its job tells whether it has ended.", http.StatusBadGateway)
		},
	})
}

func refuse(w http.ResponseWriter) {
	http.Error(w, "There is no live notebook here. If yours has ended, it is among its job's results.", http.StatusNotFound)
}
