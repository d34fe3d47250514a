// Package vospaceapi serves the planner's own storage as an IVOA VOSpace 2.1 service.
package vospaceapi

import (
	"encoding/xml"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// caller is who makes a call.
type caller struct {
	tree.User
	// Base is the URL of the service's root, as they know it.
	Base string
	// SecurityMethods are the ways to sign in, by their IVOA names.
	SecurityMethods []string
}

// Service serves a space.
type Service struct {
	Space *tree.Space
	// Authority is that of the nodes' URIs.
	Authority string
	// LargestListing is the bytes at which a listing is cut.
	LargestListing int
	// Outside fetches for pullToVoSpace. It is nil where no work can go on between calls.
	Outside http.RoundTripper
	Log     *slog.Logger

	fetches fetches
}

// door admits a call, or else answers it. If the route is open, it takes no notice of credentials.
type door func(w http.ResponseWriter, r *http.Request, open bool) (_ caller, ok bool)

// Route is one operation. An Open one needs no sign-in, and only those for Agents serve them.
type Route struct {
	Method, Path string
	Open, Agents bool
	handle       func(*Service, *call) error
}

// Routes lists every operation under document.SpaceRoot. A GET route also answers HEAD.
func Routes() []Route {
	const get, put, post, remove = http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete
	const node, job, endpoint = "/nodes/{path...}", "/transfers/{id}", "/bytes/{id}/{key}/{name}"
	return []Route{
		{get, "/capabilities", true, true, (*Service).capabilities},
		{get, "/availability", true, false, (*Service).availability},
		{get, "/protocols", true, false, (*Service).protocols},
		{get, "/views", true, false, (*Service).views},
		{get, "/properties", true, false, (*Service).properties},

		{get, node, false, true, (*Service).readNode},
		{put, node, false, true, (*Service).createNode},
		{post, node, false, false, (*Service).setProperties},
		{remove, node, false, false, (*Service).deleteNode},
		{get, "/files/{path...}", false, true, (*Service).readFile},

		{get, "/synctrans", false, false, (*Service).negotiate},
		{post, "/synctrans", false, true, (*Service).negotiate},
		{post, "/transfers", false, false, (*Service).submit},
		{post, "/async-delete", false, false, (*Service).submitRemoval},
		{get, job, false, true, (*Service).readJob},
		{remove, job, false, false, (*Service).abortJob},
		{get, job + "/phase", false, true, (*Service).readPhase},
		{post, job + "/phase", false, true, (*Service).setPhase},
		{get, job + "/error", false, true, (*Service).readError},
		{get, job + "/results", false, false, (*Service).readResults},
		{get, job + "/results/transferDetails", false, true, (*Service).readDetails},
		{get, endpoint, true, true, (*Service).sendBytes},
		{put, endpoint, true, true, (*Service).receiveBytes},
	}
}

// mount adds routes to a mux, under a prefix.
func (s *Service) mount(mux *http.ServeMux, prefix string, enter door, routes []Route) {
	byPath := map[string]map[string]Route{}
	for _, route := range routes {
		for _, path := range []string{route.Path, strings.TrimSuffix(route.Path, "/{path...}")} {
			if byPath[path] == nil {
				byPath[path] = map[string]Route{}
			}
			if byPath[path][route.Method] = route; route.Method == http.MethodGet {
				byPath[path][http.MethodHead] = route
			}
		}
	}
	for path, methods := range byPath {
		mux.HandleFunc(prefix+path, func(w http.ResponseWriter, r *http.Request) {
			route, ok := methods[r.Method]
			if !ok {
				w.Header().Set("Allow", strings.Join(slices.Sorted(maps.Keys(methods)), ", "))
				http.Error(w, string(vos.OperationNotSupported)+": this route takes "+w.Header().Get("Allow"), http.StatusMethodNotAllowed)
				return
			}
			who, ok := enter(w, r, route.Open)
			if c := (&call{r, w, who}); ok {
				s.refuse(c, route.handle(s, c))
			}
		})
	}
}

// call is one request, and what is known of its caller.
type call struct {
	*http.Request
	w http.ResponseWriter
	caller
}

// parameters returns those of the query and of a form, by their names in upper case.
func parameters(c *call, form []byte) (url.Values, error) {
	typed, err := url.ParseQuery(c.URL.RawQuery + "&" + strings.TrimSpace(string(form)))
	if err != nil {
		return nil, vos.InvalidArgument.New("the parameters cannot be read: %v", err)
	}
	all := url.Values{}
	for name, values := range typed {
		all[strings.ToUpper(name)] = append(all[strings.ToUpper(name)], values...)
	}
	return all, nil
}

func (c *call) path() (vos.Path, error) {
	if query := c.URL.Query(); query.Has(vos.PathParameter) {
		return vos.Parse("/" + query.Get(vos.PathParameter))
	}
	return vos.Parse("/" + c.PathValue("path"))
}

// maxDocument is far above a node with all the properties that it can have.
const maxDocument = 1 << 20

func (c *call) body() ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(c.w, c.Body, maxDocument))
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, fault.New(fault.OverLimit, "a document is limited to %d MiB; a file's bytes go to the endpoint that a transfer gives", maxDocument>>20)
	} else if err != nil {
		return nil, vos.InvalidArgument.New("the body could not be read: %v", err)
	}
	return body, nil
}

func decode(body []byte, v any) error {
	if err := vos.Decode(body, v); err != nil {
		return vos.InvalidArgument.New("the body is not the XML document that this route takes: %v", err)
	}
	return nil
}

func (c *call) write(status int, contentType string, body []byte) {
	c.w.Header().Set("Content-Type", contentType+"; charset=utf-8")
	c.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write(body) // a caller that has gone needs no telling
}

func (c *call) reply(status int, v any) error {
	body, err := xml.MarshalIndent(v, "", " ")
	if err == nil {
		c.write(status, "text/xml", slices.Concat([]byte(xml.Header), body, []byte("\n")))
	}
	return err
}

func (c *call) seeOther(url string) {
	c.w.Header().Set("Location", url)
	c.w.WriteHeader(http.StatusSeeOther)
}

// statuses has those of the faults that are not 400.
var statuses = map[vos.FaultName]int{
	vos.PermissionDenied:  http.StatusForbidden,
	vos.NodeNotFound:      http.StatusNotFound,
	vos.ContainerNotFound: http.StatusNotFound,
	vos.DuplicateNode:     http.StatusConflict,
	vos.NodeBusy:          http.StatusConflict,
	vos.TransferFailed:    http.StatusGone,
	vos.ChecksumMismatch:  http.StatusPreconditionFailed,
	vos.QuotaExceeded:     http.StatusRequestEntityTooLarge,
}

// refuse answers with the fault of an error, if there is one.
func (s *Service) refuse(c *call, err error) {
	answer := func(status int, name vos.FaultName, detail string) {
		c.write(status, "text/plain", []byte(string(name)+": "+detail+"\n"))
	}
	switch refusal, refused := errors.AsType[*vos.Fault](err); {
	case err == nil:
	case refused:
		answer(max(statuses[refusal.Name], http.StatusBadRequest), refusal.Name, refusal.Detail)
	case fault.CodeOf(err) == fault.OverLimit:
		answer(http.StatusRequestEntityTooLarge, vos.InvalidArgument, err.Error())
	case fault.CodeOf(err) == fault.Unavailable:
		answer(http.StatusServiceUnavailable, vos.InternalFault, err.Error())
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		answer(http.StatusInsufficientStorage, vos.InternalFault, "the planner's disk is full")
	default:
		if c.Context().Err() == nil {
			s.Log.ErrorContext(c.Context(), "a call failed", "method", c.Method, "route", c.Pattern, "error", err)
		}
		answer(http.StatusInternalServerError, vos.InternalFault, "the planner failed to answer; its log says why")
	}
}
