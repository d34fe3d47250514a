// Package vospaceapi serves the planner's own storage as an IVOA VOSpace 2.1 service, to users and to the agents of their jobs.
//
// A node is a file ("data node"), a folder ("container") or a link. A transfer is a request to upload, download, move or copy
// a node. Each transfer is served as a job of UWS, the IVOA's protocol for work that a client starts and then polls.
// Such a job is not one of the planner's jobs. The endpoint of an upload or a download is the URL that takes or gives the bytes.
//
// "CADC's client" in the comments is the Python package vos, from the Canadian Astronomy Data Centre.
package vospaceapi

import (
	"log/slog"
	"net/http"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/vospace/fetch"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Service serves one VOSpace.
type Service struct {
	Space *tree.Space
	// Authority is the part of a node's URI that names this service, as in vos://AUTHORITY/vera/a.fits.
	Authority string
	// MaxListingBytes limits the XML of the children in one listing of a container. The children that do not fit are left out.
	MaxListingBytes int
	// Fetcher carries out pullToVoSpace transfers, in which the service itself downloads a file from the web.
	// It is nil in a home where no work can go on between calls, as on AWS.
	Fetcher *fetch.Fetcher
	Log     *slog.Logger
}

// caller is who makes a call: a user, or an agent that acts for a user.
type caller struct {
	// user is empty on a route that anyone may call.
	user tree.User
	// rootURL is the URL of the service as the caller knows it.
	rootURL string
	// securityMethods returns the IVOA's names for the ways in which the caller can sign in. It is nil for an agent.
	securityMethods func() []string
}

// handler serves one call. It differs from an httpapi.Handler in that users and agents look alike to it.
type handler func(c *httpapi.Call, who caller) error

// audience says whether agents may call an operation. Users may call them all.
type audience bool

const (
	usersOnly      audience = false
	usersAndAgents audience = true
)

// operation describes one call of the service. It becomes a route for users and, if its audience allows, a route for agents.
type operation struct {
	method   string
	path     string
	access   httpapi.Access
	audience audience
	handle   handler
}

// The patterns of paths that have several operations.
const (
	nodePattern     = "/nodes/{path...}"
	transferPattern = "/transfers/{id}"
	// bytesPattern is the endpoint of a transfer. The secret key in it takes the place of a sign-in.
	// The handlers ignore {name}; bytesURL says why it is there.
	bytesPattern = "/bytes/{id}/{key}/{name}"
)

func (s *Service) operations() []operation {
	return []operation{
		{http.MethodGet, "/capabilities", httpapi.Anyone, usersAndAgents, getCapabilities},
		{http.MethodGet, "/availability", httpapi.Anyone, usersOnly, s.getAvailability},
		{http.MethodGet, "/protocols", httpapi.Anyone, usersOnly, s.getProtocols},
		{http.MethodGet, "/views", httpapi.Anyone, usersOnly, getViews},
		{http.MethodGet, "/properties", httpapi.Anyone, usersOnly, getProperties},

		{http.MethodGet, nodePattern, httpapi.Users, usersAndAgents, s.getNode},
		{http.MethodPut, nodePattern, httpapi.Users, usersAndAgents, s.createNode},
		{http.MethodPost, nodePattern, httpapi.Users, usersOnly, s.setProperties},
		{http.MethodDelete, nodePattern, httpapi.Users, usersOnly, s.deleteNode},
		{http.MethodGet, "/files/{path...}", httpapi.Users, usersAndAgents, s.getFile},

		{http.MethodGet, "/synctrans", httpapi.Users, usersOnly, s.negotiateTransfer},
		{http.MethodPost, "/synctrans", httpapi.Users, usersAndAgents, s.negotiateTransfer},
		{http.MethodPost, "/transfers", httpapi.Users, usersOnly, s.submitTransfer},
		{http.MethodPost, "/async-delete", httpapi.Users, usersOnly, s.submitRemoval},

		{http.MethodGet, transferPattern, httpapi.Users, usersAndAgents, s.viaUWS(uwsroutes.Binding.GetJob)},
		{http.MethodDelete, transferPattern, httpapi.Users, usersOnly, s.viaUWS(uwsroutes.Binding.DeleteJob)},
		{http.MethodGet, transferPattern + "/phase", httpapi.Users, usersAndAgents, s.viaUWS(uwsroutes.Binding.GetPhase)},
		{http.MethodPost, transferPattern + "/phase", httpapi.Users, usersAndAgents, s.setPhase},
		{http.MethodGet, transferPattern + "/error", httpapi.Users, usersAndAgents, s.viaUWS(uwsroutes.Binding.GetError)},
		{http.MethodGet, transferPattern + "/results", httpapi.Users, usersOnly, s.viaUWS(uwsroutes.Binding.GetResults)},
		{http.MethodGet, transferPattern + "/results/transferDetails", httpapi.Users, usersAndAgents, s.getTransferDetails},

		{http.MethodGet, bytesPattern, httpapi.Anyone, usersAndAgents, s.sendBytes},
		{http.MethodPut, bytesPattern, httpapi.Anyone, usersAndAgents, s.receiveBytes},
	}
}

func (o operation) route(handle httpapi.Handler) httpapi.Route {
	return httpapi.Route{
		Method:   o.method,
		Path:     o.path,
		Access:   o.access,
		Handle:   handle,
		ForFiles: true,
	}
}

// group returns routes that write their errors as the VOSpace standard asks.
func (s *Service) group(prefix string, routes []httpapi.Route) httpapi.Group {
	return httpapi.Group{
		Prefix:           prefix,
		Routes:           routes,
		WriteError:       s.writeError,
		WriteWrongMethod: writeWrongMethod,
	}
}

// QuotaFunc returns how many bytes a user may store.
type QuotaFunc func(identity.Identity) int64

// MountForUsers adds the routes for users to mux. Users sign in as they do to the other routes of server.
func (s *Service) MountForUsers(mux *http.ServeMux, server *httpapi.Server, quota QuotaFunc) {
	routes := s.UserRoutes(server, quota)
	server.Mount(mux, s.group(document.VOSpaceRoot, routes))
	// When CADC's client has a password, it puts /auth into the path of a redirect that it follows.
	server.Mount(mux, s.group(document.VOSpaceRoot+"/auth", routes))
}

// UserRoutes returns the routes that MountForUsers adds. Their paths are relative to document.VOSpaceRoot.
func (s *Service) UserRoutes(server *httpapi.Server, quota QuotaFunc) []httpapi.Route {
	var routes []httpapi.Route
	for _, op := range s.operations() {
		routes = append(routes, op.route(func(c *httpapi.Call) error {
			return op.handle(c, caller{
				user:            tree.User{Owner: c.User.User(), Quota: quota(c.User)},
				rootURL:         c.BaseURL + document.VOSpaceRoot,
				securityMethods: server.SecurityMethods,
			})
		}))
	}
	return routes
}
