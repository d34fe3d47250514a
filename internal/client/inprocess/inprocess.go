// Package inprocess lets one part of a planner call the planner's API as a client does, but without a network.
// That part then needs no rules of its own about who may do what, and it reaches both local jobs
// and jobs that the planner has passed on to another planner.
package inprocess

import (
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/identity"
)

// Caller makes calls to the planner's routes for one user. It implements http.RoundTripper.
type Caller struct {
	// Handler serves the planner's routes.
	Handler http.Handler
	// BaseURL is the planner's URL as the user knows it.
	BaseURL string
	// User is the user, who must have been identified by other means. If it is nil, the API identifies the caller by RemoteAddr.
	User       *identity.Identity
	RemoteAddr string
	// Outside is the transport for any URL that is not below BaseURL, such as a URL that the API redirects to.
	Outside http.RoundTripper

	// MaxReplyBytes is how much of a reply is kept. The rest is dropped. The limit does not apply if Background is set.
	MaxReplyBytes int
	// Background marks calls that the planner makes at its own pace. No rate limit counts them, and their replies are streamed.
	Background bool
	// Log gets the panics of handlers. It is needed only if Background is set.
	Log *slog.Logger
}

// Client returns a client of the planner that makes its calls through c.
func (c Caller) Client() *client.Client {
	return &client.Client{URL: c.BaseURL, HTTP: &http.Client{Transport: c}, InProcess: true}
}

// Serve passes a request to a route of the API, which writes its reply to w. route is a path with an optional query.
func (c Caller) Serve(w http.ResponseWriter, r *http.Request, route string) {
	target, err := url.ParseRequestURI(route)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	base, _ := url.Parse(c.BaseURL) // This is the planner's own URL, so it is valid.

	inner := r.Clone(httpapi.OnBehalf(r.Context(), c.User, c.BaseURL))
	inner.URL = target
	inner.Host = base.Host
	inner.RemoteAddr = c.RemoteAddr
	// A client's request may have no body, but a handler always expects one.
	if inner.Body == nil {
		inner.Body = http.NoBody
	}
	c.Handler.ServeHTTP(w, inner)
}

// RoundTrip implements http.RoundTripper.
func (c Caller) RoundTrip(r *http.Request) (*http.Response, error) {
	rest, isOwn := strings.CutPrefix(r.URL.String(), c.BaseURL+"/")
	if !isOwn {
		return c.Outside.RoundTrip(r)
	}

	route := "/" + rest
	if c.Background {
		return c.serveStreamed(r.WithContext(httpapi.InBackground(r.Context())), route), nil
	}
	return c.serveBuffered(r, route), nil
}

// isAbort reports whether a panic is a handler's way to break off its reply, and so is not a bug.
func isAbort(cause any) bool {
	return cause == http.ErrAbortHandler //nolint:errorlint // net/http compares it in the same way.
}
