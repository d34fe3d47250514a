// Package portal serves the planner's web pages. It is a client of the API, so it can do only what its user may do.
//
// Each page is a method of pageRequest, listed in routes, with a template in pages/.
package portal

import (
	"embed"
	"log/slog"
	"net/http"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/identity"
)

//go:embed pages static
var assets embed.FS

// Portal serves the pages.
type Portal struct {
	// API provides the planner's sign-in, its clock and its check of a request's origin.
	API *httpapi.Server
	// Name is the planner's name.
	Name     string
	Sessions *session.Store
	// Limits returns what the policy allows a user.
	Limits func(identity.Identity) quota.Limits
	// Routes serves the API and the VOSpace, which is the storage of users' files. The pages call it within this process.
	Routes http.Handler
	// RedirectTransport follows the API's redirects to other hosts, such as a bucket.
	RedirectTransport http.RoundTripper
	// MaxUploadBytes is the number of bytes that a user may upload with one form.
	MaxUploadBytes int64
	Log            *slog.Logger
}

// pageHandler serves one route. If it returns an error, the user gets a page that explains the error.
type pageHandler func(*pageRequest) error

// routes lists the portal's routes. The paths are below httpapi.PortalRoot.
var routes = []struct {
	method  string
	path    string
	handler pageHandler
}{
	{http.MethodPost, "/ask", (*pageRequest).planFromForm},
	{http.MethodGet, "/editor", (*pageRequest).editExample},
	{http.MethodPost, "/editor", (*pageRequest).editPostedRequest},
	{http.MethodPost, "/examples", (*pageRequest).copyExamples},
	{http.MethodPost, "/plan", (*pageRequest).planFromEditor},
	{http.MethodPost, "/accept", (*pageRequest).acceptOffer},

	{http.MethodGet, "/jobs", (*pageRequest).listJobs},
	{http.MethodGet, "/jobs/{ident}", (*pageRequest).showJob},
	{http.MethodGet, "/jobs/{ident}/log", (*pageRequest).serveLogPart},
	{http.MethodPost, "/jobs/{ident}/cancel", (*pageRequest).cancelJob},
	{http.MethodPost, "/jobs/{ident}/again", (*pageRequest).planJobAgain},

	{http.MethodGet, "/files", (*pageRequest).listFiles},
	{http.MethodPost, "/upload", (*pageRequest).uploadFiles},
	{http.MethodPost, "/remove", (*pageRequest).removeFile},
	{http.MethodGet, "/download/{route...}", (*pageRequest).serveDownload},
	{http.MethodGet, "/picture/{route...}", (*pageRequest).servePicture},

	{http.MethodGet, "/workflows", (*pageRequest).listWorkflows},
	{http.MethodGet, "/compose", (*pageRequest).editNewWorkflow},
	{http.MethodPost, "/workflows", (*pageRequest).startWorkflow},
	{http.MethodGet, "/workflows/{ident}", (*pageRequest).showWorkflow},
	{http.MethodPost, "/workflows/{ident}", (*pageRequest).cancelOrResumeWorkflow},

	{http.MethodGet, "/capacity", (*pageRequest).showCapacity},
	{http.MethodGet, "/registry", (*pageRequest).searchRegistry},
	{http.MethodGet, "/status", (*pageRequest).showStatus},
	{http.MethodPost, "/status", (*pageRequest).retryService},

	{http.MethodGet, "/signin", (*pageRequest).showSignIn},
	{http.MethodPost, "/signin", (*pageRequest).signInWithPassword},
	{http.MethodGet, "/provider", (*pageRequest).startProviderSignIn},
	{http.MethodGet, "/callback", (*pageRequest).finishProviderSignIn},
	{http.MethodPost, "/signout", (*pageRequest).signOut},

	{http.MethodGet, "/static/{name}", (*pageRequest).serveStatic},
}

// Handler serves the portal's routes, and leaves all other paths to Routes.
func (p *Portal) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", p.Routes)
	mux.Handle("GET /{$}", p.httpHandler((*pageRequest).showAskForm))
	for _, route := range routes {
		mux.Handle(route.method+" "+httpapi.PortalRoot+route.path, p.httpHandler(route.handler))
	}
	mux.Handle(httpapi.PortalRoot+"/", p.httpHandler(noSuchPage))
	return mux
}

func noSuchPage(*pageRequest) error { return fault.New(fault.NotFound, "There is no such page.") }

// pagePolicy is the Content-Security-Policy of the pages. It allows only our own files, and no inline script or style.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// httpHandler adds what every route needs: the check of the origin, the security headers, and a page for errors.
func (p *Portal) httpHandler(handler pageHandler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		baseURL, ok := p.API.CheckOrigin(w, r)
		if !ok {
			return
		}
		w.Header().Set("Content-Security-Policy", pagePolicy)
		w.Header().Set("Referrer-Policy", "same-origin")

		page := p.newPageRequest(w, r, baseURL)
		if err := page.serve(handler); err != nil {
			page.showError(err)
		}
	})
}

func (r *pageRequest) serveStatic() error {
	// A browser may keep the file for a day, because its URL changes whenever its content does.
	r.w.Header().Set("Cache-Control", "max-age=86400")
	http.ServeFileFS(r.w, r.Request, assets, "static/"+r.PathValue("name"))
	return nil
}
