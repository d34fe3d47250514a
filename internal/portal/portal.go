// Package portal is the planner's web pages. It is a client of the API, so it can do nothing that its user could not.
package portal

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"embed"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/portal/preview"
	"github.com/execplan/execplan/internal/storage/web"
)

//go:embed pages static
var assets embed.FS

// Portal serves the pages.
type Portal struct {
	// API has the planner's sign-in and its clock.
	API *httpapi.Server
	// Name is the planner's name.
	Name     string
	Sessions *session.Store
	// Limits returns what the policy allows a user.
	Limits func(identity.Identity) quota.Limits
	// Routes serves the API and the VOSpace.
	Routes http.Handler
	// Outside calls where the API redirects to.
	Outside http.RoundTripper
	// LargestUpload is in bytes.
	LargestUpload int64
	Log           *slog.Logger
}

// Handler serves the portal's routes, and leaves all others to Routes.
func (p *Portal) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", p.Routes)
	mux.Handle("GET /{$}", p.page((*visit).ask))
	for pattern, serve := range map[string]func(*visit) error{
		"GET editor": (*visit).editor, "POST editor": (*visit).editForm, "POST examples": (*visit).copyExamples,
		"POST ask": (*visit).planForm, "POST plan": (*visit).planText, "POST accept": (*visit).accept,
		"GET jobs": (*visit).jobs, "GET jobs/{ident}": (*visit).job, "GET jobs/{ident}/log": (*visit).log,
		"POST jobs/{ident}/cancel": (*visit).cancel, "POST jobs/{ident}/again": (*visit).again,
		"GET files": (*visit).files, "POST upload": (*visit).upload, "POST remove": (*visit).remove,
		"GET download/{route...}": (*visit).download, "GET picture/{route...}": (*visit).picture,
		"GET workflows": (*visit).workflows, "GET compose": (*visit).newWorkflow, "POST workflows": (*visit).startWorkflow,
		"GET workflows/{ident}": (*visit).workflow, "POST workflows/{ident}": (*visit).steerWorkflow,
		"GET capacity": (*visit).capacity, "GET registry": (*visit).registry, "GET status": (*visit).status, "POST status": (*visit).retry,
		"GET signin": (*visit).signInPage, "POST signin": (*visit).withPassword, "GET provider": (*visit).toProvider, "GET callback": (*visit).fromProvider, "POST signout": (*visit).signOut,
		"GET static/{name}": (*visit).static,
	} {
		method, route, _ := strings.Cut(pattern, " ")
		mux.Handle(method+" "+httpapi.PortalRoot+"/"+route, p.page(serve))
	}
	mux.Handle(httpapi.PortalRoot+"/", p.page(func(*visit) error { return fault.New(fault.NotFound, "There is no such page.") }))
	return mux
}

// visit is one call of a browser.
type visit struct {
	*Portal
	*http.Request
	w       http.ResponseWriter
	caller  inprocess.Caller
	planner *client.Client
	// secret is the browser's cookie.
	secret string
}

// policy lets a page use only our own files, and nothing that is written into it.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// largestForm has room for the largest request, once a browser has encoded it.
const largestForm = 4 << 20

func (p *Portal) page(serve func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		base, ok := p.API.CheckOrigin(w, r)
		if !ok {
			return
		}
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("Referrer-Policy", "same-origin")
		v := &visit{Portal: p, Request: r, w: w}
		v.caller = inprocess.Caller{Handler: p.Routes, Base: base, RemoteAddr: r.RemoteAddr, Outside: p.Outside, MaxReplyBytes: preview.PictureBytes}
		var err error
		if !strings.HasPrefix(r.URL.Path, httpapi.PortalRoot+"/static/") {
			err = v.resume()
		}
		if v.planner = v.caller.Client(); err == nil && r.Method == http.MethodPost {
			err = v.readForm()
		}
		if err == nil {
			err = serve(v)
		}
		if err != nil {
			v.refuse(err)
		}
	})
}

// readForm takes only a form of our own pages, which alone know the token.
func (v *visit) readForm() error {
	limit := int64(largestForm)
	if strings.HasSuffix(v.URL.Path, "/upload") {
		if _, err := v.planner.Quota(v.Context()); err != nil { // before a stranger's bytes fill the disk
			return err
		}
		limit, v.Body = v.LargestUpload+64<<10, httpapi.NewUploadBody(v.w, v.Body)
	}
	v.Body = http.MaxBytesReader(v.w, v.Body, limit)
	if err := errors.Join(v.ParseForm(), v.ParseMultipartForm(largestForm)); errors.As(err, new(*http.MaxBytesError)) {
		return fault.New(fault.OverLimit, "That is more than the %s that a page can send. Use the command line for it.", bytesText(limit&^(1<<20-1)))
	} else if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, os.ErrDeadlineExceeded) {
		return fault.New(fault.Invalid, "The form did not arrive whole. Go back, and send it again.")
	}
	if subtle.ConstantTimeCompare([]byte(v.PostFormValue("csrf")), []byte(v.derived("csrf"))) == 0 {
		return fault.New(fault.Forbidden, "This form is out of date, or is not from this portal. Go back, and load the page again.")
	}
	return nil
}

func (v *visit) static() error {
	v.w.Header().Set("Cache-Control", "max-age=86400") // its URL changes with its content
	http.ServeFileFS(v.w, v.Request, assets, "static/"+v.PathValue("name"))
	return nil
}

// frame is what every page is given.
type frame struct {
	Title, Section string
	// Base is the planner's URL, and At the portal's.
	Base, At, Name, CSRF, User string
	CanSignIn                  bool
	Data                       any
}

func (v *visit) show(page, title string, data any) error {
	return v.render(http.StatusOK, page, "layout", title, data)
}

func (v *visit) render(status int, page, part, title string, data any) error {
	f := frame{
		Title: title, Section: sections[page], Base: v.caller.Base, At: v.at(""), Name: v.Portal.Name,
		CSRF: v.derived("csrf"), CanSignIn: v.API.SignIn != nil, Data: data,
	}
	if who := v.caller.Who; who != nil {
		f.User = who.Subject
	}
	var text bytes.Buffer
	if err := pages()[page].ExecuteTemplate(&text, part, f); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = text.WriteTo(v.w) // a browser that has gone needs no telling
	return nil
}

func (v *visit) at(route string) string { return v.caller.Base + httpapi.PortalRoot + route }

func (v *visit) goTo(address string) error {
	http.Redirect(v.w, v.Request, address, http.StatusSeeOther)
	return nil
}

// problemOf returns what a user may be told of an error.
func problemOf(err error) (_ document.Problem, known bool) {
	if refused, ok := errors.AsType[*client.ProblemError](err); ok {
		return refused.Problem, true
	} else if refused, ok := errors.AsType[*fault.Error](err); ok {
		return document.Problem{Status: httpapi.StatusOf(refused.Code), Code: refused.Code, Detail: refused.Detail, Errors: refused.Issues}, true
	} else if refused, ok := errors.AsType[*vos.Fault](err); ok && vos.Missing(err) {
		return document.Problem{Status: http.StatusNotFound, Detail: refused.Detail}, true
	} else if ok || web.Status(err) != 0 {
		return document.Problem{Status: cmp.Or(web.Status(err), http.StatusBadRequest), Detail: err.Error()}, true
	}
	return document.Problem{Status: http.StatusInternalServerError, Detail: "The planner failed to answer. Its log says why."}, false
}

// explain logs what a user may not be told.
func (v *visit) explain(err error) document.Problem {
	problem, known := problemOf(err)
	if !known && v.Context().Err() == nil {
		v.Log.ErrorContext(v.Context(), "a page failed", "route", v.Pattern, "error", err)
	}
	return problem
}

func (v *visit) refuse(err error) {
	problem := v.explain(err)
	if refused, ok := errors.AsType[*client.ProblemError](err); ok && refused.RetryAfter != "" {
		v.w.Header().Set("Retry-After", refused.RetryAfter)
	}
	if problem.Status == http.StatusUnauthorized {
		back := "/"
		if v.Method == http.MethodGet {
			back = v.URL.RequestURI()
		}
		_ = v.goTo(v.at("/signin?" + url.Values{"next": {back}}.Encode()))
	} else if v.render(problem.Status, "problem", "layout", http.StatusText(problem.Status), problem) != nil {
		http.Error(v.w, problem.Detail, problem.Status)
	}
}
