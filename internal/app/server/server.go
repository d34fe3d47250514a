// Package server joins the capabilities that lie around the core to an API, in the same way in every home.
package server

import (
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/federation"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/registry"
)

// Site is those capabilities.
type Site struct {
	Registry *registry.Registry
	// Federation is nil where there are no upstreams.
	Federation *federation.Federation
	// Routes are the routes of the registry and the federation.
	Routes []httpapi.Route
}

// NewAPI returns the routes of the core. It completes front, whose other fields are the home's to set, with the core's rates and clock.
func NewAPI(core *service.Service, front *httpapi.Server) *plannerapi.API {
	front.UserRate = func(user identity.Identity) float64 { return core.Booking.Limits(user).Rate }
	front.AddressRate = quota.DefaultRate
	front.Now = core.JobStore.Now
	return &plannerapi.API{
		Server:     front,
		Booking:    core.Booking,
		Control:    core.Control,
		Outputs:    core.Outputs,
		CheckStore: core.JobStore.Check,
	}
}

// StorageQuota returns the function that tells the VOSpace how many bytes a user may store.
func StorageQuota(api *plannerapi.API) func(identity.Identity) int64 {
	return func(user identity.Identity) int64 { return api.Booking.Limits(user).StorageBytes() }
}

// Join gives an API a registry and upstreams. core is what its service was built from, url where others
// reach it, and guarded the client for addresses that are not the operator's.
func Join(users *plannerapi.API, c config.Config, core service.Config, url string, guarded http.RoundTripper) Site {
	sold := users.Booking.Catalogue()
	s := Site{Registry: &registry.Registry{
		Settings: c.Registry, Authority: c.Authority, Name: sold.Name, URL: url, Security: users.Server.SecurityMethods(), Store: core.Store, Clock: core.Clock, Log: core.Log,
	}}
	users.Registry = s.Registry
	users.Monitors = append(users.Monitors, s.Registry)

	upstreams := &federation.Federation{
		Settings: c.Federation, Self: document.Platform{Name: sold.Name, Site: users.Site}, HasPools: len(sold.Pools) > 0, Currency: sold.Currency,
		Kept: max(sold.Retention, sold.MaxLifetime), LargestBody: users.MaxLogBytes,
		Store: core.Store, Seal: core.Seal, Directory: s.Registry, Guarded: guarded, Clock: core.Clock, Log: core.Log,
	}
	s.Routes = append(s.Registry.Routes(), upstreams.KeyRoute())
	if c.Federation.Any() {
		s.Federation, users.Federation, users.Monitors = upstreams, upstreams, append(users.Monitors, upstreams)
	}
	return s
}

// pollInterval is how often a long-lived process looks whether a harvest or a probe is due. Looking only reads.
const pollInterval = time.Second

// PeriodicTasks returns the harvest of registries and the probing of upstreams, if they are configured.
func (s Site) PeriodicTasks() []background.Periodic {
	var tasks []background.Periodic
	if len(s.Registry.Settings.Harvest) > 0 {
		tasks = append(tasks, background.Periodic{Name: "registry harvest", Interval: pollInterval, Run: s.Registry.Harvest})
	}
	if s.Federation != nil {
		tasks = append(tasks, background.Periodic{Name: "upstream probe", Interval: pollInterval, Run: s.Federation.Probe})
	}
	return tasks
}
