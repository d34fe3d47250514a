package plannerapi

import (
	"context"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Monitor watches services that the planner depends on.
type Monitor interface {
	// Health returns the state of each service that the user may know about.
	Health(ctx context.Context, user identity.Identity) ([]document.Health, error)
	// Retry makes the planner try a service again now, without the usual pause after a failure.
	// name is the Name of an entry that Health returns. known is false for any other name.
	Retry(ctx context.Context, user identity.Identity, name string) (known bool, err error)
}

// UpstreamKind is the Kind of a document.Health that is about another planner.
const UpstreamKind = "upstream"

// maxStatusHours is how far ahead /status can show the load of the pools.
const maxStatusHours = 31 * 24

// getStatus sends the state of the pools, the upstreams and the other services.
// It answers even if the store fails, because that is when an operator needs it most.
func (a *API) getStatus(c *httpapi.Call) error {
	query, err := c.Query()
	if err != nil {
		return err
	}
	hours, err := query.Int("HOURS", 0, 0)
	if err != nil {
		return err
	}

	storeOK := true
	pools, err := a.Booking.Pools(c.Context(), int(min(hours, maxStatusHours)))
	if err != nil {
		a.logStoreFailure(c, err)
		storeOK = false
		pools = []document.PoolState{}
	}
	upstreams, services, monitorsOK := a.askMonitors(c)

	catalogue := a.Booking.Catalogue()
	return c.Reply(http.StatusOK, document.Overview{
		Name:      catalogue.Name,
		Currency:  catalogue.Currency,
		Pools:     pools,
		Upstreams: upstreams,
		Services:  append([]document.Health{storeHealth(storeOK && monitorsOK), a.runnerHealth()}, services...),
	})
}

// askMonitors returns the health of the upstreams and of the other services.
// Monitors keep their state in the store, so storeOK is false if any of them fails.
func (a *API) askMonitors(c *httpapi.Call) (upstreams, services []document.Health, storeOK bool) {
	upstreams = []document.Health{}
	storeOK = true
	for _, monitor := range a.Monitors {
		states, err := monitor.Health(c.Context(), c.User)
		if err != nil {
			a.logStoreFailure(c, err)
			storeOK = false
		}
		for _, state := range states {
			if state.Kind == UpstreamKind {
				upstreams = append(upstreams, state)
			} else {
				services = append(services, state)
			}
		}
	}
	return upstreams, services, storeOK
}

func storeHealth(ok bool) document.Health {
	health := document.Health{Name: "store", Kind: "store", OK: ok}
	if !ok {
		health.Error = "it does not answer"
	}
	return health
}

func (a *API) runnerHealth() document.Health {
	return document.Health{
		Name:  "runner",
		Kind:  "runner",
		OK:    a.RunnerProblem == "",
		Error: a.RunnerProblem,
		Note:  strings.Join(a.RunnerNotes, "; "),
	}
}

func (a *API) logStoreFailure(c *httpapi.Call, err error) {
	a.Server.Log.ErrorContext(c.Context(), "the store does not answer", "error", err)
}

// postStatus takes the document "retry: NAME", has that service tried again, and sends the status.
func (a *API) postStatus(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	// No trigger is involved, but the body has the same form as a call to a trigger: names with values.
	fields, err := request.ReadTriggerCall(body)
	if err != nil {
		return err
	}

	name := fields["retry"]
	for _, monitor := range a.Monitors {
		known, err := monitor.Retry(c.Context(), c.User, name)
		if err != nil {
			return err
		}
		if known {
			return a.getStatus(c)
		}
	}
	return fault.New(fault.Invalid, `there is nothing named %s to try again; send "retry:" and a name from /status`, fault.Quote(name))
}

func (a *API) getMetrics(c *httpapi.Call) error {
	if a.Metrics == nil {
		return fault.New(fault.NotFound, "this planner serves no metrics; on AWS they are in CloudWatch")
	}
	// A planner without sign-in shows its metrics to everyone who may call it.
	if a.Server.SignIn != nil && !a.Booking.Limits(c.User).Admin {
		return fault.New(fault.Forbidden, "only an administrator may read the metrics")
	}
	a.Metrics.ServeHTTP(c.Writer, c.Request)
	return nil
}

// getQuota sends the caller's limits, and how much of each limit is left.
func (a *API) getQuota(c *httpapi.Call) error {
	quota, err := a.Booking.Quota(c.Context(), c.User)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, quota)
}
