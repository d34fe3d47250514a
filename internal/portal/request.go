package portal

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/portal/preview"
)

const (
	mebibyte = 1 << 20
	// maxFormBytes has room for the largest request of a job, after a browser has encoded it as a form.
	maxFormBytes = 4 * mebibyte
	// uploadOverheadBytes is room for the parts of an upload's form that are not the content of files.
	uploadOverheadBytes = 64 << 10
)

// pageRequest is one request from a browser, with all that is needed to answer it.
type pageRequest struct {
	*http.Request
	w      http.ResponseWriter
	portal *Portal

	// caller makes raw HTTP calls to the API, in this process and as the browser's user.
	caller inprocess.Caller
	// planner is the API's client, on top of caller.
	planner *client.Client
	// cookieSecret is the value of the browser's cookie.
	cookieSecret string
}

func (p *Portal) newPageRequest(w http.ResponseWriter, r *http.Request, baseURL string) *pageRequest {
	caller := inprocess.Caller{
		Handler:       p.Routes,
		BaseURL:       baseURL,
		RemoteAddr:    r.RemoteAddr,
		Outside:       p.RedirectTransport,
		MaxReplyBytes: preview.MaxPictureBytes, // The file behind a picture is the largest reply that a page reads into memory.
	}
	return &pageRequest{Request: r, w: w, portal: p, caller: caller}
}

// serve finds out who the user is, reads the form if one was posted, and then calls the handler.
func (r *pageRequest) serve(handler pageHandler) error {
	isStatic := strings.HasPrefix(r.URL.Path, httpapi.PortalRoot+"/static/")
	if !isStatic {
		if err := r.loadSession(); err != nil {
			return err
		}
	}

	// The client copies the caller, so it must be made after loadSession has set the user.
	r.planner = r.caller.Client()

	if r.Method == http.MethodPost {
		if err := r.readForm(); err != nil {
			return err
		}
	}
	return handler(r)
}

// requireUser returns an error that leads to the sign-in page, if the API would not serve this browser.
// It finds that out by asking for the user's quota. A handler that calls the API anyway does not need it.
func (r *pageRequest) requireUser() error {
	_, err := r.planner.Quota(r.Context())
	return err
}

// readForm parses a posted form. It accepts only a form from our own pages, because only our forms have the CSRF token.
func (r *pageRequest) readForm() error {
	limit := int64(maxFormBytes)
	if strings.HasSuffix(r.URL.Path, "/upload") {
		// Parsing writes the files to disk, so someone who has not signed in is refused before that.
		if err := r.requireUser(); err != nil {
			return err
		}
		limit = r.portal.MaxUploadBytes + uploadOverheadBytes
		r.Body = httpapi.NewUploadBody(r.w, r.Body)
	}
	r.Body = http.MaxBytesReader(r.w, r.Body, limit)

	// A form is either URL-encoded or multipart, so one parser may fail even for a good form. Only the errors below are reported.
	// If no form could be read at all, the check of the token refuses the request.
	plainErr := r.ParseForm()
	multipartErr := r.ParseMultipartForm(maxFormBytes)
	err := errors.Join(plainErr, multipartErr)
	if errors.As(err, new(*http.MaxBytesError)) {
		roundedLimit := formatBytes(limit - limit%mebibyte)
		return fault.New(fault.OverLimit, "That is more than the %s that a page can send. Use the command line for it.", roundedLimit)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, os.ErrDeadlineExceeded) {
		return fault.New(fault.Invalid, "The form did not arrive whole. Go back, and send it again.")
	}

	if !equalSecrets(r.PostFormValue("csrf"), r.deriveSecret(csrfPurpose)) {
		return fault.New(fault.Forbidden, "This form is out of date, or is not from this portal. Go back, and load the page again.")
	}
	return nil
}

// portalURL returns the full URL of one of the portal's routes.
func (r *pageRequest) portalURL(route string) string {
	return r.caller.BaseURL + httpapi.PortalRoot + route
}

// redirect sends the browser to another URL. It always returns nil, so that a handler can end with it.
func (r *pageRequest) redirect(address string) error {
	http.Redirect(r.w, r.Request, address, http.StatusSeeOther)
	return nil
}

// nextPageURL returns the URL of this portal page, with the page token that is in a "next" link of the API.
// It returns "" if there is no next page.
func (r *pageRequest) nextPageURL(apiLink string) string {
	if apiLink == "" {
		return ""
	}
	next, err := url.Parse(apiLink)
	if err != nil {
		return ""
	}

	nextQuery := next.Query()
	query := r.URL.Query()
	// Some of the API's links have the parameter's name in capitals.
	query.Set("page", cmp.Or(nextQuery.Get("page"), nextQuery.Get("PAGE")))
	return r.caller.BaseURL + r.URL.Path + "?" + query.Encode()
}
