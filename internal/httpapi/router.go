package httpapi

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// Handler serves one call. If it returns an error, it must not have begun the reply, because the error becomes the reply.
type Handler func(*Call) error

// Route is one method on one path. A GET route also answers HEAD.
type Route struct {
	Method string
	// Path is a pattern of http.ServeMux, without a method. If it ends in "/{path...}", it also matches without that suffix.
	Path   string
	Access Access
	Handle Handler

	// ForFiles marks a route that is called many times when files are moved. Such calls have a higher rate limit of their own.
	ForFiles bool
	// BeforeSignIn, if it is set, runs before the caller is identified. It reports whether it has answered the call.
	BeforeSignIn func(*Call) (answered bool)
}

// Get returns a route for GET and HEAD.
func Get(path string, access Access, handle Handler) Route {
	return Route{Method: http.MethodGet, Path: path, Access: access, Handle: handle}
}

// Post returns a route for POST.
func Post(path string, access Access, handle Handler) Route {
	return Route{Method: http.MethodPost, Path: path, Access: access, Handle: handle}
}

// Put returns a route for PUT.
func Put(path string, access Access, handle Handler) Route {
	return Route{Method: http.MethodPut, Path: path, Access: access, Handle: handle}
}

// Delete returns a route for DELETE.
func Delete(path string, access Access, handle Handler) Route {
	return Route{Method: http.MethodDelete, Path: path, Access: access, Handle: handle}
}

// AtFileRate returns the route with ForFiles set.
func (r Route) AtFileRate() Route {
	r.ForFiles = true
	return r
}

// Handler serves the routes of all the lists, each with or without a slash at its end. It answers 404 for any other path.
// All errors are written as problem documents (see document.Problem).
func (s *Server) Handler(lists ...[]Route) http.Handler {
	mux := http.NewServeMux()
	for path, methods := range routesByPath(slices.Concat(lists...)) {
		handler := s.serve(func(c *Call) error { return s.dispatch(c, methods) })
		mux.Handle(path, handler)
		mux.Handle(path+"/{$}", handler) // "{$}" matches the end of the path.
	}
	mux.Handle("/", s.serve(refuseUnknownPath))
	return mux
}

// serve returns a handler that checks the origin of a request, passes it to handle, and writes any error as a problem document.
func (s *Server) serve(handle Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := s.newCall(w, r)
		if err := s.checkOrigin(c); err != nil {
			s.writeProblem(c, err)
			return
		}
		if err := handle(c); err != nil {
			s.writeProblem(c, err)
		}
	})
}

// dispatch admits a call to the route for its method, and runs that route's handler.
func (s *Server) dispatch(c *Call, methods routesByMethod) error {
	route, ok := methods[c.Request.Method]
	if !ok {
		return fault.New(fault.BadMethod, "this route takes %s", methods.setAllowHeader(c.Writer))
	}
	if route.BeforeSignIn != nil && route.BeforeSignIn(c) {
		return nil
	}
	if err := s.admit(c, route); err != nil {
		return err
	}
	return route.Handle(c)
}

func refuseUnknownPath(c *Call) error {
	return fault.New(fault.NotFound, "there is no route %s; %s/openapi.json lists them", fault.Quote(c.Request.URL.Path), c.BaseURL)
}

// Group is the routes of a standard that has its own format for errors.
type Group struct {
	// Prefix goes before the path of every route.
	Prefix string
	Routes []Route
	// WriteError answers a call whose handler has returned an error.
	WriteError func(c *Call, err error)
	// WriteWrongMethod answers a request whose path has no route for its method. The Allow header is already set to allowed.
	WriteWrongMethod func(w http.ResponseWriter, allowed string)
}

// Mount adds the routes of a group to mux. Callers are checked as they are for any other route,
// and a caller who fails those checks gets a problem document.
func (s *Server) Mount(mux *http.ServeMux, group Group) {
	group.mount(mux, func(w http.ResponseWriter, r *http.Request, route Route) (*Call, bool) {
		c := s.newCall(w, r)
		err := s.checkOrigin(c)
		if err == nil {
			err = s.admit(c, route)
		}
		if err != nil {
			s.writeProblem(c, err)
			return nil, false
		}
		return c, true
	})
}

// MountWithoutSignIn adds the routes of a group to mux for callers that are not users, such as the agents of jobs.
// There is no check of the origin, no sign-in and no rate limit, so each handler must check its caller itself.
func MountWithoutSignIn(mux *http.ServeMux, baseURL string, group Group) {
	server := &Server{URL: baseURL}
	group.mount(mux, func(w http.ResponseWriter, r *http.Request, _ Route) (*Call, bool) {
		return &Call{Request: r, Writer: w, BaseURL: baseURL, server: server}, true
	})
}

// admitFunc returns the call for a request, or else answers the request and returns false.
type admitFunc func(w http.ResponseWriter, r *http.Request, route Route) (c *Call, admitted bool)

func (g Group) mount(mux *http.ServeMux, admit admitFunc) {
	for path, methods := range routesByPath(g.Routes) {
		mux.HandleFunc(g.Prefix+path, func(w http.ResponseWriter, r *http.Request) {
			route, ok := methods[r.Method]
			if !ok {
				g.WriteWrongMethod(w, methods.setAllowHeader(w))
				return
			}
			c, admitted := admit(w, r, route)
			if !admitted {
				return
			}
			if err := route.Handle(c); err != nil {
				g.WriteError(c, err)
			}
		})
	}
}

// routesByMethod holds the routes of one path.
type routesByMethod map[string]Route

func routesByPath(routes []Route) map[string]routesByMethod {
	byPath := map[string]routesByMethod{}
	for _, route := range routes {
		for _, path := range []string{route.Path, strings.TrimSuffix(route.Path, "/{path...}")} {
			if byPath[path] == nil {
				byPath[path] = routesByMethod{}
			}
			byPath[path][route.Method] = route
			if route.Method == http.MethodGet {
				byPath[path][http.MethodHead] = route
			}
		}
	}
	return byPath
}

// setAllowHeader lists the methods in the Allow header of a reply, and returns the header's value.
func (m routesByMethod) setAllowHeader(w http.ResponseWriter) string {
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	w.Header().Set("Allow", allowed)
	return allowed
}
