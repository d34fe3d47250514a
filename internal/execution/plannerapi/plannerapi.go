// Package plannerapi is the planner's HTTP interface: the Execution Planner routes, the
// UWS 1.1 REST binding and VOSI. openapi.yaml describes it, and the tests hold
// every reply against that.
package plannerapi

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/execution/service"
)

// API serves one planner.
type API struct {
	Service *service.Service
	Log     *slog.Logger
	// SignIn checks credentials, and is nil where there is no sign-in. Callers decides who may call without any.
	SignIn  *signin.Verifier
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

	// Metrics serves them, where the home keeps them itself.
	Metrics http.Handler

	// Site tells this planner from any other.
	Site string
	// Federation and Registry are nil where there is none. Monitors add to /status, and More to the routes.
	Federation Federation
	Registry   Resolver
	Monitors   []Monitor
	More       []Route

	users, strangers ratelimit.Limiter
}

// Route is one operation.
type Route struct {
	Method, Path string
	Access       Access
	handle       func(*API, *call) error
}

// Routes lists every operation. A GET route also answers HEAD.
func Routes() []Route {
	const get, post, job = http.MethodGet, http.MethodPost, "/jobs/{ident}"
	return []Route{
		{post, "/request", Applicants, (*API).plan},
		{get, "/offers/{ident}", Users, (*API).readOffer},
		{post, "/offers/{ident}", Users, (*API).answerOffer},

		{get, "/jobs", Users, (*API).listJobs},
		{post, "/jobs", Applicants, (*API).createJob},
		{get, job, Users, (*API).readJob},
		{post, job, Users, (*API).updateJob},
		{http.MethodDelete, job, Users, (*API).deleteJob},
		{get, job + "/logs", Users, (*API).readLogs},
		{get, job + "/results", Users, (*API).readResults},

		{get, job + "/results/{name}", Users, (*API).readResult},
		{get, job + "/phase", Users, scalar(phaseText)},
		{post, job + "/phase", Users, setter("PHASE")},
		{get, job + "/executionduration", Users, scalar(durationText)},
		{post, job + "/executionduration", Users, setter("EXECUTIONDURATION")},
		{get, job + "/destruction", Users, scalar(destructionText)},
		{post, job + "/destruction", Users, setter("DESTRUCTION")},
		{get, job + "/quote", Users, scalar(quoteText)},
		{get, job + "/owner", Users, scalar(ownerText)},
		{get, job + "/error", Users, scalar(errorText)},
		{get, job + "/parameters", Users, (*API).readParameters},
		{post, job + "/parameters", Users, (*API).refuseParameters},
		{get, job + "/parameters/{name}", Users, (*API).readParameter},
		{http.MethodPut, job + "/parameters/{name}", Users, (*API).refuseParameters},

		{post, "/triggers/{ident}/{key}", Anyone, (*API).trigger},

		{get, "/quota", Users, (*API).readQuota},
		{get, "/status", Users, (*API).readStatus},
		{post, "/status", Users, (*API).retry},
		{get, "/metrics", Users, (*API).readMetrics},
		{get, "/signin", Anyone, (*API).signIn},
		{get, "/availability", Anyone, (*API).availability},
		{get, "/capabilities", Anyone, (*API).capabilities},
		{get, "/openapi.json", Anyone, (*API).openAPI},
	}
}

// Handler returns the handler of all routes.
func (a *API) Handler() http.Handler {
	byPath := map[string]map[string]Route{}
	for _, route := range append(Routes(), a.More...) {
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
	if c.wantsPage(route) {
		c.w.Header().Set("Vary", "Accept")
		c.seeOther(PortalRoot + jobPath(url.PathEscape(c.ident())))
		return nil
	}
	if err := a.admit(c, route.Access); err != nil {
		return err
	}
	err := route.handle(a, c)
	if a.Federation != nil && fault.CodeOf(err) == fault.NotFound && (strings.HasPrefix(route.Path, "/jobs/") || strings.HasPrefix(route.Path, "/offers/")) {
		if _, own := a.Service.Job(c.Context(), c.user, c.ident()); own != nil {
			return a.relay(c, route)
		}
	}
	return err
}

func (a *API) serve(handle func(*call) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := a.newCall(w, r)
		err := a.screen(c)
		if err == nil {
			err = handle(c)
		}
		if err != nil {
			a.refuse(c, err)
		}
	})
}

func (a *API) newCall(w http.ResponseWriter, r *http.Request) *call {
	// A job's output must stay text in a browser, whatever it looks like.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	inner, _ := r.Context().Value(behalfKey{}).(behalf)
	return &call{Request: r, w: w, proved: inner.who, base: cmp.Or(inner.base, a.URL, scheme+r.Host), site: a.Site}
}
