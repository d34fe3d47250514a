package plannerapi

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Call is one that the API has admitted, as a later capability sees it. An error that its handler returns becomes a problem document.
type Call struct {
	a *API
	c *call
}

// NewRoute returns a route for API.More.
func NewRoute(method, path string, access Access, handle func(Call) error) Route {
	return Route{method, path, access, func(a *API, c *call) error { return handle(Call{a, c}) }}
}

// Request returns the call's.
func (c Call) Request() *http.Request { return c.c.Request }

// Context returns the call's.
func (c Call) Context() context.Context { return c.c.Context() }

// User returns who is calling.
func (c Call) User() identity.Identity { return c.c.user }

// Base returns the planner's URL as the caller knows it.
func (c Call) Base() string { return c.c.base }

// Ident returns the one in the route.
func (c Call) Ident() string { return c.c.ident() }

// Body reads one that is within the limit of a document.
func (c Call) Body() ([]byte, error) { return c.c.body() }

// Query returns the parameters by their names in upper case, and refuses any but those that are known.
func (c Call) Query(known ...string) (url.Values, error) {
	p, err := c.c.query()
	if err != nil {
		return nil, err
	}
	return url.Values(p), p.only(known...)
}

// Field reads a call that has just one, in its query, in a form or in a document.
func (c Call) Field(name string) (text string, _ error) {
	p, body, err := c.c.formOrDocument()
	if err != nil {
		return "", err
	} else if upper := strings.ToUpper(name); body == nil && p.has(upper) {
		text, err = p.text(upper)
		return text, cmp.Or(err, p.only(upper))
	}
	doc, err := yamldoc.Parse(body)
	if err != nil {
		return "", err
	}
	value := doc.Root().Fields().Get(name)
	if text = value.Literal(); text == "" {
		value.Fail("is missing")
	}
	return text, doc.StrictErr()
}

// Status reads a document that sets a status to one of allowed.
func (c Call) Status(allowed ...string) (string, error) {
	body, err := c.c.body()
	if err != nil {
		return "", err
	}
	return request.ReadStatus(body, allowed...)
}

// Patience reads a parameter that says how long the call may wait: in seconds, or as a duration. It is cut to what the home allows.
func (c Call) Patience(name string) (time.Duration, error) {
	p, err := c.c.query()
	if err != nil || !p.has(name) {
		return 0, err
	}
	text, err := p.text(name)
	if seconds, unread := yamldoc.ParseNumber(text); unread == nil {
		return min(time.Duration(seconds*float64(time.Second)), c.a.LongestWait), err
	} else if d, unread := iso8601.ParseDuration(text); unread == nil {
		return min(d.Std(), c.a.LongestWait), err
	}
	return 0, cmp.Or(err, badParam(name, fault.Quote(text)+" is not a number of seconds"))
}

// Limit reads how many entries the reply may have.
func (c Call) Limit(usual, most int) (int, error) {
	p, err := c.c.query()
	if err != nil {
		return 0, err
	}
	limit, err := p.integer("LIMIT", 1, int64(usual))
	return int(min(limit, int64(most))), err
}

// page reads the parameters of a list.
func (c Call) page() (page string, limit int, _ error) {
	p, err := c.Query("PAGE", "LIMIT")
	if err != nil {
		return "", 0, err
	}
	limit, err = c.Limit(50, 100)
	return p.Get("PAGE"), limit, err
}

// next returns the URL of the list's next page, if there is one.
func (c Call) next(page string, limit int) string {
	if page == "" {
		return ""
	}
	return c.c.base + c.c.URL.Path + "?" + url.Values{"page": {page}, "limit": {strconv.Itoa(limit)}}.Encode()
}

// Locate gives a place in a VOSpace the endpoint that a job's would get: a URL for an identifier, and none for the planner's own.
func (c Call) Locate(place *document.StorageSpec, path string) error {
	asked := document.Request{Sections: document.Sections{Resources: document.Resources{Storage: []document.Storage{{Type: document.VOSpaceStorage, Spec: *place}}}}}
	unknown, err := c.a.resolve(c.Context(), &asked)
	if len(unknown) > 0 {
		return fault.At(fault.Invalid, fault.Issue{Path: path + ".endpoint", Text: unknown[0].Text})
	}
	c.c.withOwnStorage(asked.Resources.Storage)
	*place = asked.Resources.Storage[0].Spec
	return err
}

// Reply sends a document as YAML or JSON.
func (c Call) Reply(status int, v any) error {
	return c.c.send(status, "application/", c.c.prefers(asYAML, asJSON), v)
}

// Created is Reply for something new.
func (c Call) Created(href string, v any) error {
	c.c.w.Header().Set("Location", href)
	return c.Reply(http.StatusCreated, v)
}

// Done sends a reply with no body, unless there is an error.
func (c Call) Done(status int, err error) error {
	if err == nil {
		c.c.w.WriteHeader(status)
	}
	return err
}

// Write sends anything else.
func (c Call) Write(status int, contentType string, body []byte) {
	c.c.write(status, contentType, body)
}

// List reads the page of the caller's records that a call asks for, and shows each. next links to the page after it.
func List[Record, Shown any](c Call, read func(ctx context.Context, who identity.Identity, page string, limit int) ([]Record, string, error), show func(Call, Record) Shown) (_ []Shown, next string, _ error) {
	page, limit, err := c.page()
	if err != nil {
		return nil, "", err
	}
	found, after, err := read(c.Context(), c.User(), page, limit)
	shown := make([]Shown, len(found))
	for i, r := range found {
		shown[i] = show(c, r)
	}
	return shown, c.next(after, limit), err
}
