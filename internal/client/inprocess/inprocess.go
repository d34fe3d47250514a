// Package inprocess lets one part of a planner call its API as a client does, with no network between.
// That part then has no rule of its own about who may do what, and reaches upstreams' jobs too.
package inprocess

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/identity"
)

// Caller is someone who calls the planner at Base.
type Caller struct {
	Handler http.Handler
	Base    string
	// Who has been proved by other means. If it is nil, the API goes by the RemoteAddr.
	Who        *identity.Identity
	RemoteAddr string
	// Outside calls any other URL, such as one that the API redirects to.
	Outside http.RoundTripper
	// Limit is the most of a reply that is kept. In the Background, replies are streamed instead, and no rate applies.
	Limit      int
	Background bool
}

// Client returns one that calls as them.
func (c Caller) Client() *client.Client {
	return &client.Client{URL: c.Base, HTTP: &http.Client{Transport: c}, InProcess: true}
}

// Serve passes a call to a route of the API, and its reply to w.
func (c Caller) Serve(w http.ResponseWriter, r *http.Request, route string) {
	inner := r.Clone(plannerapi.OnBehalf(r.Context(), c.Who, c.Base))
	base, _ := url.Parse(c.Base) // which the API gave
	if inner.URL, _ = url.ParseRequestURI(route); inner.URL == nil {
		http.NotFound(w, r)
		return
	}
	if inner.Host, inner.RemoteAddr = base.Host, c.RemoteAddr; inner.Body == nil {
		inner.Body = http.NoBody
	}
	c.Handler.ServeHTTP(w, inner)
}

// RoundTrip implements http.RoundTripper.
func (c Caller) RoundTrip(r *http.Request) (response *http.Response, _ error) {
	route, ours := strings.CutPrefix(r.URL.String(), c.Base+"/")
	if !ours {
		return c.Outside.RoundTrip(r)
	} else if c.Background {
		return c.stream(r.WithContext(plannerapi.InBackground(r.Context())), "/"+route), nil
	}
	w := &recorder{header: http.Header{}, limit: c.Limit}
	defer func() {
		if cause := recover(); cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			panic(cause)
		}
		w.WriteHeader(http.StatusOK)
		response = &http.Response{
			StatusCode: w.status, Status: http.StatusText(w.status), Header: w.header, Body: io.NopCloser(&w.body), ContentLength: int64(w.body.Len()), Request: r,
		}
	}()
	c.Serve(w, r, "/"+route)
	return nil, nil // which the deferred call replaces
}

type recorder struct {
	header        http.Header
	status, limit int
	body          bytes.Buffer
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) WriteHeader(status int) {
	if r.status == 0 {
		r.status = status
	}
}

var errEnough = errors.New("the caller has had enough")

func (r *recorder) Write(p []byte) (int, error) {
	n, _ := r.body.Write(p[:min(len(p), r.limit-r.body.Len())])
	if n < len(p) {
		return n, errEnough
	}
	return n, nil
}
