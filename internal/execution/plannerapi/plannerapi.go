// Package plannerapi serves the routes of the Execution Planner: requests, offers and jobs, with UWS 1.1 and VOSI.
// UWS is the IVOA's standard interface to jobs, in XML and forms. VOSI is its standard by which a service describes itself.
// openapi.yaml describes these routes and those of the other capabilities, and the tests check every reply against it.
//
// An offer or a job is either local or relayed. A relayed offer or job belongs to an upstream: another planner, to which
// this planner passes the calls on. The handlers serve both through one interface, target.
package plannerapi

import (
	"context"
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/httpapi"
)

// API serves the offers and jobs of one planner.
type API struct {
	// Server has the settings that these routes share with all others.
	Server *httpapi.Server

	Booking *booking.Service
	Control *control.Service
	Outputs *control.Outputs
	// CheckStore returns an error if the store does not answer.
	CheckStore func(context.Context) error

	// Site is this planner's unique ID. Offers and jobs show it as Platform.Site.
	Site string
	// MaxLogBytes is the most output of a job that one reply may hold, or zero for no limit.
	MaxLogBytes int64

	// UpSince is when the server started. It is zero on AWS, where no server runs all the time.
	UpSince time.Time
	// RunnerProblem says why no job can run. It is empty if jobs can run.
	RunnerProblem string
	// RunnerNotes are warnings about how jobs run.
	RunnerNotes []string

	// Metrics serves /metrics. It is nil on AWS, where the metrics go to CloudWatch.
	Metrics http.Handler
	// Federation is nil if the planner has no upstreams.
	Federation Federation
	// Registry is nil if the planner has no registry.
	Registry Resolver
	// Monitors add services to /status.
	Monitors []Monitor
}

// The patterns of the paths of one offer and one job.
const (
	offerPattern = "/offers/{ident}"
	jobPattern   = "/jobs/{ident}"
)

// Routes returns all the routes of the package.
func (a *API) Routes() []httpapi.Route {
	getJob := httpapi.Get(jobPattern, httpapi.Users, a.getJob)
	getJob.BeforeSignIn = redirectBrowser
	binding := a.uwsBinding()

	routes := []httpapi.Route{
		httpapi.Post("/request", httpapi.UsersOrBodyCredentials, a.postRequest),
		httpapi.Get(offerPattern, httpapi.Users, a.getOffer),
		httpapi.Post(offerPattern, httpapi.Users, a.postOffer),

		httpapi.Get("/jobs", httpapi.Users, a.listJobs),
		httpapi.Post("/jobs", httpapi.UsersOrBodyCredentials, a.createJob),
		getJob,
		httpapi.Post(jobPattern, httpapi.Users, a.postJob),
		httpapi.Delete(jobPattern, httpapi.Users, binding.DeleteJob),
		httpapi.Get(jobPattern+"/logs", httpapi.Users, a.getLogs),
		httpapi.Get(jobPattern+"/results", httpapi.Users, a.getResults),
		httpapi.Get(jobPattern+"/results/{name}", httpapi.Users, a.getResult),

		httpapi.Post("/triggers/{ident}/{key}", httpapi.Anyone, a.postTrigger),

		httpapi.Get("/quota", httpapi.Users, a.getQuota),
		httpapi.Get("/status", httpapi.Users, a.getStatus),
		httpapi.Post("/status", httpapi.Users, a.postStatus),
		httpapi.Get("/metrics", httpapi.Users, a.getMetrics),
		httpapi.Get("/signin", httpapi.Anyone, a.getSignIn),
		httpapi.Get("/availability", httpapi.Anyone, a.getAvailability),
		httpapi.Get("/capabilities", httpapi.Anyone, a.getCapabilities),
		httpapi.Get("/openapi.json", httpapi.Anyone, getOpenAPI),
	}
	return append(routes, binding.PropertyRoutes(jobPattern)...)
}

func jobPath(ident string) string { return "/jobs/" + ident }

func offerPath(ident string) string { return "/offers/" + ident }
