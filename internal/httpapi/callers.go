package httpapi

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/model/identity"
)

// Callers is a home's rule for who may call without signing in.
type Callers interface {
	// CheckHost returns an error if a request's Host header is not acceptable. It is called for every route, even a public one.
	CheckHost(r *http.Request) error
	// Identify returns the user behind a request that has no credentials, or an error if such a request is not allowed.
	Identify(r *http.Request) (user string, err error)
}

// LocalUser is the rule of a server on loopback with no sign-in: every caller is the user "local".
type LocalUser struct{}

// CheckHost refuses any Host but loopback. Otherwise a web page could point its own name at loopback, and call the planner.
func (LocalUser) CheckHost(r *http.Request) error {
	if outbound.IsLoopback(r.Host) {
		return nil
	}
	return fault.New(fault.Forbidden,
		"this planner serves only its own machine, and the Host %s is not that; call it as localhost", fault.Quote(r.Host))
}

// Identify implements Callers.
func (LocalUser) Identify(*http.Request) (string, error) { return identity.Local, nil }

// Anonymous is the rule of a planner that has a sign-in, or that runs on AWS. It lists networks. A caller without credentials
// from one of those networks is the user "anonymous", and one from elsewhere is refused.
type Anonymous []netip.Prefix

// CheckHost allows every host.
func (Anonymous) CheckHost(*http.Request) error { return nil }

// Identify implements Callers.
func (networks Anonymous) Identify(r *http.Request) (string, error) {
	// An address that cannot be parsed becomes the zero address, which is in no network.
	caller, _ := netip.ParseAddrPort(r.RemoteAddr)
	for _, network := range networks {
		if network.Contains(caller.Addr().Unmap()) {
			return "anonymous", nil
		}
	}
	return "", fault.New(fault.Forbidden,
		"this planner takes no anonymous calls from %s; its operator can allow them with aws.anonymous", caller.Addr())
}

// CheckOrigin checks the Origin and Host headers as every route does. It is for a handler that is not a Route, such as a portal's page.
// If the request passes, it returns the planner's URL as the caller knows it. If not, it answers the request and returns false.
func (s *Server) CheckOrigin(w http.ResponseWriter, r *http.Request) (baseURL string, ok bool) {
	c := s.newCall(w, r)
	if err := s.checkOrigin(c); err != nil {
		s.writeProblem(c, err)
		return "", false
	}
	return c.BaseURL, true
}

// checkOrigin refuses requests from the pages of other websites. A browser sends such requests from its user's own network address,
// and on a planner without sign-in that address is all that a caller needs.
func (s *Server) checkOrigin(c *Call) error {
	origin := c.Request.Header.Get("Origin")
	isOwnOrigin := strings.HasPrefix(strings.ToLower(c.BaseURL+"/"), strings.ToLower(origin+"/"))
	if origin != "" && !isOwnOrigin {
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of %s", fault.Quote(origin))
	}

	onlyReads := c.Request.Method == http.MethodGet || c.Request.Method == http.MethodHead
	if !onlyReads && c.FromOtherSite() {
		return fault.New(fault.Forbidden, "this planner takes no calls from the pages of other sites")
	}
	return s.Callers.CheckHost(c.Request)
}

// FromOtherSite reports whether a browser says that a page of another origin caused the request.
func (c *Call) FromOtherSite() bool {
	// "same-site" is also another origin: a different subdomain or port. The planner's own pages send "same-origin".
	site := c.Request.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}
