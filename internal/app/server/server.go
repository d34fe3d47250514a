// Package server builds the services and routes that every home has. A home is a place where the planner runs: one machine,
// AWS, or a test. The home gives its ports to package core, and its Options to this package.
//
// The parts are in separate packages, so that each Lambda function links only those that it uses:
//
//	server/core    the services of the execution core, without routes
//	server         the routes of offers and jobs, the registry and the federation
//	server/files   the routes of the VOSpace
//	server/flows   all of the above in one handler, with pipes, stages and workflows
//	server/pages   the web pages, in front of all of the above
package server

import (
	"net/http"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/registry"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Options are what a home decides about serving users.
type Options struct {
	// Settings is the operator's configuration.
	Settings config.Config
	// PublicURL is where others reach the planner. The registry publishes it.
	// Pipes, stages and workflows use it as the start of the planner's own URLs.
	PublicURL string
	// LinkURL is the start of every link in a reply. If it is empty, links begin with the address that the caller used.
	LinkURL string
	// Site is an ID that no other planner has. document.SiteID makes it.
	Site string

	// SignIn is nil if nobody can sign in.
	SignIn *signin.Verifier
	// Callers decides whether a call that carries no credentials is admitted, and as which user.
	Callers httpapi.Callers
	// Outbound makes the calls to addresses that users have chosen. It refuses those that the operator has not allowed.
	Outbound http.RoundTripper
	// Space holds the users' files. Only the VOSpace's routes need it.
	Space *tree.Space

	Limits Limits
}

// Limits are the longest waits and the largest replies and uploads that a home can handle.
type Limits struct {
	// MaxWait is the longest that a call may wait for a change.
	MaxWait time.Duration
	// MaxLogBytes is the most output of a job that one reply may hold, or zero for no limit.
	// It stands for the largest reply that the home can send, so the federation keeps to it too.
	MaxLogBytes int64
	// MaxListingBytes limits the listing of one folder of the VOSpace.
	MaxListingBytes int
	// MaxUploadBytes limits an upload through the web pages.
	MaxUploadBytes int64
}

// LocalCallers returns the Callers of a planner on one machine. Without sign-in, every caller is the machine's own user.
// With sign-in, nobody is admitted without credentials.
func LocalCallers(signIn *signin.Verifier) httpapi.Callers {
	if signIn == nil {
		return httpapi.LocalUser{}
	}
	return httpapi.Anonymous{} // The list of networks is empty, so it admits nobody.
}

// NewAPI builds the routes of offers and jobs alone, without a registry or upstreams.
//
// If the core has no blob store, the API cannot read logs and results, and the home must send those routes elsewhere.
func NewAPI(c *core.Core, options Options) (*plannerapi.API, error) {
	booking, err := c.NewBooking()
	if err != nil {
		return nil, err
	}
	control, err := c.NewControl()
	if err != nil {
		return nil, err
	}

	api := &plannerapi.API{
		Server: &httpapi.Server{
			URL:         options.LinkURL,
			MaxWait:     options.Limits.MaxWait,
			SignIn:      options.SignIn,
			Callers:     options.Callers,
			UserRate:    func(user identity.Identity) float64 { return booking.Limits(user).Rate },
			AddressRate: quota.DefaultRate,
			Now:         c.JobStore.Now,
			Log:         c.Log,
		},
		Booking:     booking,
		Control:     control,
		CheckStore:  c.JobStore.Check,
		Site:        options.Site,
		MaxLogBytes: options.Limits.MaxLogBytes,
	}
	if c.Blobs != nil {
		api.Outputs, err = c.NewOutputs()
		if err != nil {
			return nil, err
		}
	}
	return api, nil
}

// Server is the API of offers and jobs, connected to the registry and the federation.
type Server struct {
	Core    *core.Core
	Options Options

	API      *plannerapi.API
	Registry *registry.Registry
	// Federation is nil if the planner has no upstreams.
	Federation *federation.Federation
	// OtherRoutes are served beside the API's own routes.
	OtherRoutes []httpapi.Route
}

// New builds a Server.
func New(c *core.Core, options Options) (*Server, error) {
	api, err := NewAPI(c, options)
	if err != nil {
		return nil, err
	}

	s := &Server{Core: c, Options: options, API: api}
	s.addRegistry()
	s.addFederation()
	return s, nil
}

func (s *Server) addRegistry() {
	s.Registry = &registry.Registry{
		Settings:  s.Options.Settings.Registry,
		Authority: s.Options.Settings.Authority,
		Name:      s.Core.Catalogue.Name,
		URL:       s.Options.PublicURL,
		Security:  s.API.Server.SecurityMethods(),
		Store:     s.Core.Store,
		Clock:     s.Core.Clock,
		Log:       s.Core.Log,
	}
	s.API.Registry = s.Registry
	s.API.Monitors = append(s.API.Monitors, s.Registry)
	s.OtherRoutes = append(s.OtherRoutes, s.Registry.Routes()...)
}

func (s *Server) addFederation() {
	catalogue := &s.Core.Catalogue
	upstreams := &federation.Federation{
		Settings:         s.Options.Settings.Federation,
		Self:             document.Platform{Name: catalogue.Name, Site: s.Options.Site},
		HasPools:         len(catalogue.Pools) > 0,
		Currency:         catalogue.Currency,
		Retention:        max(catalogue.Retention, catalogue.MaxLifetime),
		MaxReplyBytes:    s.Options.Limits.MaxLogBytes,
		Store:            s.Core.Store,
		Seal:             s.Core.Seal,
		Directory:        s.Registry,
		GuardedTransport: s.Options.Outbound,
		Clock:            s.Core.Clock,
		Log:              s.Core.Log,
	}

	// The route of the signing key exists even if there are no upstreams.
	// It publishes the public key with which an upstream can check the tokens that this planner signs.
	s.OtherRoutes = append(s.OtherRoutes, upstreams.KeyRoute())
	if upstreams.Settings.HasUpstreams() {
		s.Federation = upstreams
		s.API.Federation = upstreams
		s.API.Monitors = append(s.API.Monitors, upstreams)
	}
}

// NewHandler returns a handler for the API's routes and the OtherRoutes.
func (s *Server) NewHandler() http.Handler {
	return s.API.Server.Handler(slices.Concat(s.API.Routes(), s.OtherRoutes))
}

// pollInterval is how often a long-lived process checks whether a harvest or a probe is due.
// It can be this short because a check that finds nothing due writes nothing to the store.
const pollInterval = time.Second

// PeriodicTasks returns the harvest of registries and the probing of upstreams, if they are configured.
// A harvest copies the records of other registries. A probe calls a failing upstream, to see whether it answers again.
func (s *Server) PeriodicTasks() []background.Periodic {
	var tasks []background.Periodic
	if len(s.Registry.Settings.Harvest) > 0 {
		tasks = append(tasks, background.Periodic{Name: "registry harvest", Interval: pollInterval, Run: s.Registry.Harvest})
	}
	if s.Federation != nil {
		tasks = append(tasks, background.Periodic{Name: "upstream probe", Interval: pollInterval, Run: s.Federation.Probe})
	}
	return tasks
}
