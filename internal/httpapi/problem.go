package httpapi

import (
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

var statusByCode = map[fault.Code]int{
	fault.Invalid:       http.StatusBadRequest,
	fault.Unauthorized:  http.StatusUnauthorized,
	fault.Forbidden:     http.StatusForbidden,
	fault.NotFound:      http.StatusNotFound,
	fault.BadMethod:     http.StatusMethodNotAllowed,
	fault.SlotGone:      http.StatusConflict,
	fault.SiblingTaken:  http.StatusConflict,
	fault.WrongStatus:   http.StatusConflict,
	fault.Expired:       http.StatusGone,
	fault.OverLimit:     http.StatusRequestEntityTooLarge,
	fault.OverQuota:     http.StatusForbidden,
	fault.OverRateLimit: http.StatusTooManyRequests,
	fault.Unavailable:   http.StatusServiceUnavailable,
	fault.Internal:      http.StatusInternalServerError,
}

// StatusOf returns the HTTP status for a fault's code, or zero if this planner does not know the code.
func StatusOf(code fault.Code) int { return statusByCode[code] }

// InternalErrorDetail is all that a caller is told about an error that is not a fault. The error itself may hold secrets.
const InternalErrorDetail = "the planner failed to answer; its log says why"

// ProblemExtender is an error that adds fields to its problem document.
type ProblemExtender interface {
	error
	ExtendProblem(problem *document.Problem)
}

// writeProblem answers a call with the problem document (RFC 9457) for an error.
func (s *Server) writeProblem(c *Call, err error) {
	refusal, ok := errors.AsType[*fault.Error](err)
	if !ok {
		s.logFailure(c, err)
		refusal = &fault.Error{Code: fault.Internal, Detail: InternalErrorDetail}
	}

	status := StatusOf(refusal.Code)
	problem := document.Problem{
		Type:   "about:blank", // In the RFC, this type means that the problem has no page of its own to describe it.
		Title:  http.StatusText(status),
		Status: status,
		Code:   refusal.Code,
		Fault:  refusal.StandardName,
		Detail: refusal.Detail,
		Errors: refusal.Issues,
	}
	if extender, ok := errors.AsType[ProblemExtender](err); ok {
		extender.ExtendProblem(&problem)
	}

	switch refusal.Code {
	case fault.Unavailable, fault.OverRateLimit:
		c.Writer.Header().Set("Retry-After", strconv.Itoa(max(refusal.RetryAfter, 1)))
	case fault.Unauthorized:
		c.Writer.Header().Set("WWW-Authenticate", strings.Join(s.SignIn.Challenges(), ", "))
	}

	// JSON is the default here, because the RFC defines it and a YAML reader can read it too.
	format := c.Prefers(JSON, YAML)
	if err := c.send(status, "application/problem+"+string(format), format, problem); err != nil {
		http.Error(c.Writer, refusal.Detail, status)
	}
}

// logFailure logs an error that the caller may not see. It logs nothing if the caller has disconnected, which probably caused the error.
func (s *Server) logFailure(c *Call, err error) {
	if c.Context().Err() != nil {
		return
	}
	s.Log.ErrorContext(c.Context(), "a call failed", "method", c.Request.Method, "route", c.Request.Pattern, "job", c.Ident(), "error", err)
}
