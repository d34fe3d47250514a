package plannerapi

import (
	"context"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Monitor watches services that the planner depends on.
type Monitor interface {
	// Health returns the state of those that a user may know of.
	Health(ctx context.Context, who identity.Identity) ([]document.Health, error)
	// Retry has the one of that name tried again without waiting. It reports whether it knows the name.
	Retry(ctx context.Context, who identity.Identity, name string) (known bool, _ error)
}

// UpstreamKind is that of the Health of another planner.
const UpstreamKind = "upstream"

const mostHours = 31 * 24

func (a *API) readStatus(c *call) error {
	p, err := c.query()
	if err != nil {
		return err
	}
	hours, err := p.integer("HOURS", 0, 0)
	if err != nil {
		return err
	}
	sold := a.Service.Catalogue()
	overview := document.Overview{Name: sold.Name, Currency: sold.Currency, Pools: []document.PoolState{}, Upstreams: []document.Health{}}
	store := document.Health{Name: "store", Kind: "store", OK: true}
	failed := func(err error) {
		a.Log.ErrorContext(c.Context(), "the store does not answer", "error", err)
		store.OK, store.Error = false, "it does not answer"
	}
	if pools, err := a.Service.Pools(c.Context(), int(min(hours, mostHours))); err != nil {
		failed(err)
	} else {
		overview.Pools = pools
	}
	var services []document.Health
	for _, monitor := range a.Monitors {
		all, err := monitor.Health(c.Context(), c.user)
		if err != nil {
			failed(err)
		}
		for _, h := range all {
			if h.Kind == UpstreamKind {
				overview.Upstreams = append(overview.Upstreams, h)
			} else {
				services = append(services, h)
			}
		}
	}
	runner := document.Health{Name: "runner", Kind: "runner", OK: a.Trouble == "", Error: a.Trouble, Note: strings.Join(a.Notes, "; ")}
	overview.Services = append([]document.Health{store, runner}, services...)
	return c.reply(overview)
}

func (a *API) retry(c *call) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	fields, err := request.ReadFields(body)
	if err != nil {
		return err
	}
	for _, monitor := range a.Monitors {
		if known, err := monitor.Retry(c.Context(), c.user, fields["retry"]); err != nil {
			return err
		} else if known {
			return a.readStatus(c)
		}
	}
	return fault.New(fault.Invalid, `there is nothing named %s to try again; send "retry:" and a name from /status`, fault.Quote(fields["retry"]))
}

func (a *API) readMetrics(c *call) error {
	if a.Metrics == nil {
		return fault.New(fault.NotFound, "this planner serves no metrics; on AWS they are in CloudWatch")
	} else if a.SignIn != nil && !a.Service.Limits(c.user).Admin {
		return fault.New(fault.Forbidden, "only an administrator may read the metrics")
	}
	a.Metrics.ServeHTTP(c.w, c.Request)
	return nil
}

func (a *API) readQuota(c *call) error {
	q, err := a.Service.Quota(c.Context(), c.user)
	if err != nil {
		return err
	}
	return c.reply(q)
}
