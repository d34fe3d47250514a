package api

import (
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/outbound"
)

// LocalHandler is Handler for a server on loopback with no sign-in. Its user's browser
// can reach such a server on behalf of any web page, so it refuses a foreign Origin, and
// the foreign Host of a name that an attacker has pointed at loopback.
func (a *API) LocalHandler() http.Handler {
	next, refuse := a.Handler(), a.serve(checkLocal)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if checkLocal(newCall(w, r)) != nil {
			refuse.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func checkLocal(c *call) error {
	origin, site := c.Header.Get("Origin"), c.Header.Get("Sec-Fetch-Site")
	reads := c.Method == http.MethodGet || c.Method == http.MethodHead
	switch {
	case !outbound.IsLoopback(c.Host):
		return fault.New(fault.Forbidden, "this planner serves only its own machine, and the Host %s is not that; call it as localhost", fault.Quote(c.Host))
	case origin != "" && !strings.EqualFold(origin, c.base):
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of %s", fault.Quote(origin))
	case !reads && (site == "cross-site" || site == "same-site"):
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of other sites")
	}
	return nil
}
