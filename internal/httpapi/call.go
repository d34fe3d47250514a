package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Call is one request, its caller, and the writer of its reply.
type Call struct {
	Request *http.Request
	Writer  http.ResponseWriter
	// User is who is calling. It is empty if the route's Access lets in a caller who is not identified.
	User identity.Identity
	// BaseURL is the planner's URL as the caller knows it, without a slash at its end.
	BaseURL string

	server *Server
	// trustedUser is set if another part of the planner makes the call for a user whom it has identified. See OnBehalf.
	trustedUser *identity.Identity
	// forFiles is the route's ForFiles, which selects the higher rate limit.
	forFiles bool
	// body is nil until the body has been read.
	body []byte
}

func (s *Server) newCall(w http.ResponseWriter, r *http.Request) *Call {
	// A browser must show plain text as text, even if a user's program has written HTML into it.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")

	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	internal, _ := r.Context().Value(internalCallerKey{}).(internalCaller)
	return &Call{
		Request:     r,
		Writer:      w,
		BaseURL:     cmp.Or(internal.baseURL, s.URL, scheme+r.Host),
		server:      s,
		trustedUser: internal.user,
	}
}

// Context returns the context of the request.
func (c *Call) Context() context.Context { return c.Request.Context() }

// Ident returns the part of the path that the route's pattern names {ident}.
func (c *Call) Ident() string { return c.Request.PathValue("ident") }

// Body returns the request's body, and refuses a body of more than yamldoc.MaxBytes. Body may be called more than once.
func (c *Call) Body() ([]byte, error) {
	if c.body != nil {
		return c.body, nil
	}
	if c.Request.ContentLength > yamldoc.MaxBytes {
		return nil, yamldoc.TooLarge()
	}

	body, err := io.ReadAll(http.MaxBytesReader(c.Writer, c.Request.Body, yamldoc.MaxBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, yamldoc.TooLarge()
	}
	if err != nil {
		return nil, fault.New(fault.Invalid, "the body could not be read: %v", err)
	}
	c.body = body
	return body, nil
}

// Query returns the parameters in the request's URL.
func (c *Call) Query() (Params, error) {
	return ParseParams(c.Request.URL.RawQuery)
}

// StrictQuery returns the parameters in the request's URL, and refuses any whose name is not among known.
func (c *Call) StrictQuery(known ...string) (Params, error) {
	params, err := c.Query()
	if err != nil {
		return nil, err
	}
	if err := params.AllowOnly(known...); err != nil {
		return nil, err
	}
	return params, nil
}

// formStart matches the start of a URL-encoded form: a name, and then "=".
var formStart = regexp.MustCompile(`^[\w.%+-]+=`)

// FormOrDocument reads a request whose body may be a form or a document. The parameters are those of the URL and of the form.
// doc is nil unless the body is a document.
func (c *Call) FormOrDocument() (params Params, doc []byte, err error) {
	params, err = c.Query()
	if err != nil {
		return nil, nil, err
	}
	body, err := c.Body()
	if err != nil {
		return nil, nil, err
	}
	if len(body) == 0 {
		return params, nil, nil
	}

	mediaType, attributes, _ := mime.ParseMediaType(c.Request.Header.Get("Content-Type"))
	switch {
	case mediaType == "multipart/form-data":
		err = params.addMultipart(multipart.NewReader(bytes.NewReader(body), attributes["boundary"]))
	case (mediaType == document.FormType || mediaType == "") && formStart.Match(body):
		// The body must also look like a form, because curl's --data gives every body the Content-Type of a form.
		err = params.addEncoded(strings.TrimRight(string(body), "\r\n"))
	default:
		doc = body
	}
	if err != nil {
		return nil, nil, err
	}
	return params, doc, nil
}

// Field returns the value of the field with the given name, and refuses a request that lacks it or has another field beside it.
// The field may be a parameter of the URL or of a form, or a key of a document in YAML or JSON.
func (c *Call) Field(name string) (string, error) {
	params, body, err := c.FormOrDocument()
	if err != nil {
		return "", err
	}

	paramName := strings.ToUpper(name)
	if body == nil && params.Has(paramName) {
		text, err := params.Text(paramName)
		if err != nil {
			return "", err
		}
		return text, params.AllowOnly(paramName)
	}

	doc, err := yamldoc.Parse(body)
	if err != nil {
		return "", err
	}
	value := doc.Root().Fields().Get(name)
	text := value.Literal()
	if text == "" {
		value.Fail("is missing")
	}
	return text, doc.StrictErr()
}

// WaitTime reads a parameter of the URL that says how long the call may block, in seconds or as an ISO 8601 duration.
// The result is at most the server's MaxWait. It is zero if the parameter is absent.
func (c *Call) WaitTime(name string) (time.Duration, error) {
	params, err := c.Query()
	if err != nil {
		return 0, err
	}
	if !params.Has(name) {
		return 0, nil
	}
	text, err := params.Text(name)
	if err != nil {
		return 0, err
	}

	if seconds, err := yamldoc.ParseNumber(text); err == nil {
		return min(time.Duration(seconds*float64(time.Second)), c.server.MaxWait), nil
	}
	if duration, err := iso8601.ParseDuration(text); err == nil {
		return min(duration.Std(), c.server.MaxWait), nil
	}
	return 0, BadParam(name, fault.Quote(text)+" is not a number of seconds")
}
