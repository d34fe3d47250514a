// Package api is the planner's HTTP interface: the Execution Planner routes, the
// UWS 1.1 REST binding and VOSI. openapi.yaml describes it, and the tests hold
// every reply against that.
package api

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/service"
)

// API serves one planner.
type API struct {
	Service *service.Service
	Log     *slog.Logger
	// Callers decides who may call.
	Callers Callers
	// URL is where callers reach the planner. If it is empty, each call's Host says.
	URL string
	// LongestWait is how long a call may block.
	LongestWait time.Duration
	// LargestLog is the most output in one reply, or zero for no limit.
	LargestLog int64
	// UpSince, Trouble and Notes are what /availability tells. Trouble is why no job can run, or empty.
	UpSince time.Time
	Trouble string
	Notes   []string
}

// Route is one operation.
type Route struct {
	Method, Path string
	// Open routes take no notice of credentials.
	Open   bool
	handle func(*API, *call) error
}

// Routes lists every operation. A GET route also answers HEAD.
func Routes() []Route {
	const get, post, job = http.MethodGet, http.MethodPost, "/jobs/{ident}"
	return []Route{
		{post, "/request", false, (*API).plan},
		{get, "/offers/{ident}", false, (*API).readOffer},
		{post, "/offers/{ident}", false, (*API).answerOffer},

		{get, "/jobs", false, (*API).listJobs},
		{post, "/jobs", false, (*API).createJob},
		{get, job, false, (*API).readJob},
		{post, job, false, (*API).updateJob},
		{http.MethodDelete, job, false, (*API).deleteJob},
		{get, job + "/logs", false, (*API).readLogs},
		{get, job + "/results", false, (*API).readResults},

		{get, job + "/phase", false, scalar(phaseText)},
		{post, job + "/phase", false, setter("PHASE")},
		{get, job + "/executionduration", false, scalar(durationText)},
		{post, job + "/executionduration", false, setter("EXECUTIONDURATION")},
		{get, job + "/destruction", false, scalar(destructionText)},
		{post, job + "/destruction", false, setter("DESTRUCTION")},
		{get, job + "/quote", false, scalar(quoteText)},
		{get, job + "/owner", false, scalar(ownerText)},
		{get, job + "/error", false, scalar(errorText)},
		{get, job + "/parameters", false, (*API).readParameters},
		{post, job + "/parameters", false, (*API).refuseParameters},
		{get, job + "/parameters/{name}", false, (*API).readParameter},
		{http.MethodPut, job + "/parameters/{name}", false, (*API).refuseParameters},

		{post, "/triggers/{ident}/{key}", true, (*API).trigger},

		{get, "/availability", true, (*API).availability},
		{get, "/capabilities", true, (*API).capabilities},
		{get, "/openapi.json", true, (*API).openAPI},
	}
}

// Handler returns the handler of all routes.
func (a *API) Handler() http.Handler {
	byPath := map[string]map[string]Route{}
	for _, route := range Routes() {
		if byPath[route.Path] == nil {
			byPath[route.Path] = map[string]Route{}
		}
		if byPath[route.Path][route.Method] = route; route.Method == http.MethodGet {
			byPath[route.Path][http.MethodHead] = route
		}
	}

	mux := http.NewServeMux()
	for path, methods := range byPath {
		handler := a.serve(func(c *call) error { return a.dispatch(c, methods) })
		mux.Handle(path, handler)
		mux.Handle(path+"/{$}", handler)
	}
	mux.Handle("/", a.serve(func(c *call) error {
		return fault.New(fault.NotFound, "there is no route %s; %s/openapi.json lists them", fault.Quote(c.URL.Path), c.base)
	}))
	return mux
}

func (a *API) dispatch(c *call, methods map[string]Route) error {
	route, ok := methods[c.Method]
	if !ok {
		allowed := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
		c.w.Header().Set("Allow", allowed)
		return fault.New(fault.BadMethod, "this route takes %s", allowed)
	}
	if !route.Open && c.Header.Get("Authorization") != "" {
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="execplan"`)
		return fault.New(fault.Unauthorized, "this planner has no sign-in, so it knows no credentials; leave out the Authorization header")
	}
	if !route.Open {
		var err error
		if c.user, err = a.Callers.Identify(c.Request); err != nil {
			return err
		}
	}
	return route.handle(a, c)
}

func (a *API) serve(handle func(*call) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A job's output must stay text in a browser, whatever it looks like.
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		c := &call{Request: r, w: w, base: cmp.Or(a.URL, "http://"+r.Host)}
		err := a.screen(c)
		if err == nil {
			err = handle(c)
		}
		if err != nil {
			a.refuse(c, err)
		}
	})
}
