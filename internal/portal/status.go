package portal

import (
	"slices"
)

// These are arguments of the client's method Overview.
const (
	// noRetry names no service for the planner to try again.
	noRetry = ""
	// noHoursOfLoad asks for no hours of the pools' bookings.
	noHoursOfLoad = 0
)

// showStatus lists the health of the upstreams, and of the other services that the planner depends on.
func (r *pageRequest) showStatus() error {
	overview, err := r.planner.Overview(r.Context(), noRetry, noHoursOfLoad)
	if err != nil {
		return err
	}
	return r.renderPage("status", "Status", slices.Concat(overview.Upstreams, overview.Services))
}

// retryService makes the planner call a failing service or upstream now, and not only at its next scheduled try.
// The form's field "name" says which one.
func (r *pageRequest) retryService() error {
	if _, err := r.planner.Overview(r.Context(), r.PostFormValue("name"), noHoursOfLoad); err != nil {
		return err
	}
	return r.redirect(r.portalURL("/status"))
}
