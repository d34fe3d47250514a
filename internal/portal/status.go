package portal

import (
	"slices"
)

// showStatus lists the health of the upstreams, and of the other services that the planner depends on.
func (r *pageRequest) showStatus() error {
	overview, err := r.planner.Overview(r.Context(), "", 0)
	if err != nil {
		return err
	}
	return r.renderPage("status", "Status", slices.Concat(overview.Upstreams, overview.Services))
}

// retryService makes the planner try the named service again now, without waiting for its pause to end.
func (r *pageRequest) retryService() error {
	if _, err := r.planner.Overview(r.Context(), r.PostFormValue("name"), 0); err != nil {
		return err
	}
	return r.redirect(r.portalURL("/status"))
}
