package plannerapi

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
)

// format is a way to write a reply, named by the subtype or suffix of its media types.
type format string

const (
	asYAML format = "yaml"
	asJSON format = "json"
	asXML  format = "xml"
)

// prefers returns the one of formats that the caller ranks highest, or the first if it names none.
func (c *call) prefers(formats ...format) format {
	best, bestRank := formats[0], 0.0
	for item := range strings.SplitSeq(strings.Join(c.Header.Values("Accept"), ","), ",") {
		kind, attributes, _ := mime.ParseMediaType(item)
		named := format(kind[strings.LastIndexAny(kind, "/+-")+1:])
		rank, err := strconv.ParseFloat(attributes["q"], 64)
		if err != nil {
			rank = 1
		}
		if rank > bestRank && slices.Contains(formats, named) {
			best, bestRank = named, rank
		}
	}
	return best
}

// reply sends a document as YAML or JSON.
func (c *call) reply(v any) error {
	return c.send(http.StatusOK, "application/", c.prefers(asYAML, asJSON), v)
}

func (c *call) replyXML(v any) error { return c.send(http.StatusOK, "text/", asXML, v) }

func (c *call) send(status int, typePrefix string, f format, v any) error {
	body, err := f.encode(v)
	if err != nil {
		return err
	}
	contentType := typePrefix + string(f)
	if f == asXML {
		contentType += "; charset=utf-8"
	}
	c.w.Header().Set("Vary", "Accept")
	c.write(status, contentType, body)
	return nil
}

func (f format) encode(v any) ([]byte, error) {
	switch f {
	case asYAML:
		return yamldoc.Marshal(v)
	case asXML:
		body, err := xml.MarshalIndent(v, "", "  ")
		return slices.Concat([]byte(xml.Header), body, []byte("\n")), err
	}
	body, err := json.Marshal(v)
	return append(body, '\n'), err
}

const plainText = "text/plain; charset=utf-8"

func (c *call) write(status int, contentType string, body []byte) {
	c.w.Header().Set("Content-Type", contentType)
	c.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.w.WriteHeader(status)
	_, _ = c.w.Write(body) // a caller that has gone needs no telling
}

func (c *call) linkNext(url string) { c.w.Header().Set("Link", "<"+url+`>; rel="next"`) }

func (c *call) seeOther(path string) {
	c.w.Header().Set("Location", c.base+path)
	c.w.WriteHeader(http.StatusSeeOther)
}

var statuses = map[fault.Code]int{
	fault.Invalid:      http.StatusBadRequest,
	fault.Unauthorized: http.StatusUnauthorized,
	fault.Forbidden:    http.StatusForbidden,
	fault.NotFound:     http.StatusNotFound,
	fault.BadMethod:    http.StatusMethodNotAllowed,
	fault.SlotGone:     http.StatusConflict,
	fault.SiblingTaken: http.StatusConflict,
	fault.WrongStatus:  http.StatusConflict,
	fault.Expired:      http.StatusGone,
	fault.OverLimit:    http.StatusRequestEntityTooLarge,
	fault.OverQuota:    http.StatusForbidden,
	fault.TooFast:      http.StatusTooManyRequests,
	fault.Unavailable:  http.StatusServiceUnavailable,
	fault.Internal:     http.StatusInternalServerError,
}

// StatusOf returns the status of a code, or zero for one that is not ours.
func StatusOf(code fault.Code) int { return statuses[code] }

// refuse sends the problem document for an error.
func (a *API) refuse(c *call, err error) {
	refusal, ok := errors.AsType[*fault.Error](err)
	if !ok {
		if c.Context().Err() == nil {
			a.Log.ErrorContext(c.Context(), "a call failed", "method", c.Method, "route", c.Pattern, "job", c.ident(), "error", err)
		}
		refusal = &fault.Error{Code: fault.Internal, Detail: "the planner failed to answer; its log says why"}
	}
	status := statuses[refusal.Code]
	problem := document.Problem{
		Type: "about:blank", Title: http.StatusText(status), Status: status,
		Code: refusal.Code, Fault: refusal.Fault, Detail: refusal.Detail, Errors: refusal.Issues,
	}
	if gone, ok := errors.AsType[*service.SlotGoneError](err); ok {
		problem.Offers = c.offers(gone.Fresh)
	}
	if gone, ok := errors.AsType[FreshOffers](err); ok {
		problem.Offers = gone.Offers()
	}
	switch refusal.Code {
	case fault.Unavailable, fault.TooFast:
		c.w.Header().Set("Retry-After", strconv.Itoa(max(refusal.RetryAfter, 1)))
	case fault.Unauthorized:
		c.w.Header().Set("WWW-Authenticate", strings.Join(a.SignIn.Challenges(), ", "))
	}
	// JSON is what RFC 9457 defines, and a YAML reader takes it too.
	if err := c.send(status, "application/problem+", c.prefers(asJSON, asYAML), problem); err != nil {
		http.Error(c.w, refusal.Detail, status)
	}
}
