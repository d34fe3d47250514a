package plannerapi

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/identity"
)

// Callers is a home's rule for who may call without signing in.
type Callers interface {
	// Screen refuses a call that may reach no route at all.
	Screen(r *http.Request) error
	// Identify returns the user behind a call that has no credentials.
	Identify(r *http.Request) (user string, err error)
}

// LocalUser is the rule of a server on loopback with no sign-in: every caller is the user "local".
type LocalUser struct{}

// Screen refuses the foreign Host of a name that a web page has pointed at loopback.
func (LocalUser) Screen(r *http.Request) error {
	if !outbound.IsLoopback(r.Host) {
		return fault.New(fault.Forbidden, "this planner serves only its own machine, and the Host %s is not that; call it as localhost", fault.Quote(r.Host))
	}
	return nil
}

// Identify implements Callers.
func (LocalUser) Identify(*http.Request) (string, error) { return identity.Local, nil }

// Anonymous is the rule of any other planner: callers from these networks
// are all the user "anonymous", and others are refused.
type Anonymous []netip.Prefix

// Screen implements Callers.
func (Anonymous) Screen(*http.Request) error { return nil }

// Identify implements Callers.
func (networks Anonymous) Identify(r *http.Request) (string, error) {
	caller, _ := netip.ParseAddrPort(r.RemoteAddr) // no network contains the zero address
	if !slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(caller.Addr().Unmap()) }) {
		return "", fault.New(fault.Forbidden, "this planner takes no anonymous calls from %s; its operator can allow them with aws.anonymous", caller.Addr())
	}
	return "anonymous", nil
}

// screen also refuses the calls of other sites' pages. A browser makes those from its
// user's own address, which with no sign-in is all that it takes to run a job.
func (a *API) screen(c *call) error {
	origin, site := c.Header.Get("Origin"), c.Header.Get("Sec-Fetch-Site")
	reads := c.Method == http.MethodGet || c.Method == http.MethodHead
	switch {
	case origin != "" && !strings.HasPrefix(strings.ToLower(c.base+"/"), strings.ToLower(origin+"/")):
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of %s", fault.Quote(origin))
	case !reads && (site == "cross-site" || site == "same-site"):
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of other sites")
	}
	return a.Callers.Screen(c.Request)
}
