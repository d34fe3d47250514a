package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// ProblemError is a planner's refusal of a call.
//
// It is not a fault.Error, because callers need the whole problem document, with its HTTP status and its Offers.
// Those are new offers, which the planner sends when it refuses to accept an offer because another job has taken that offer's slot.
type ProblemError struct {
	document.Problem
	// RetryAfter is the reply's Retry-After header, if it had one.
	RetryAfter string `json:"-"`
}

func (e *ProblemError) Error() string {
	return e.Detail
}

// HasCode reports whether err is a planner's refusal with the given code.
func HasCode(err error, code fault.Code) bool {
	problem, ok := errors.AsType[*ProblemError](err)
	return ok && problem.Code == code
}

// UnreachableError means that a planner gave no definite answer: no whole reply came, or the status was 429 or 5xx.
//
// Callers must tell this error from a refusal: another try may succeed, and the call may already have had its effect.
type UnreachableError struct {
	URL   string
	Cause error
}

func (e *UnreachableError) Error() string {
	// A planner that asks the caller to slow down has answered, so "does not answer" would be wrong. Its message says what to do.
	if HasCode(e.Cause, fault.OverRateLimit) {
		return e.Cause.Error()
	}
	return fmt.Sprintf("the planner at %s does not answer: %v", e.URL, e.Cause)
}

func (e *UnreachableError) Unwrap() error {
	return e.Cause
}

// IsUnreachable reports whether err is, or wraps, an UnreachableError.
func IsUnreachable(err error) bool {
	_, ok := errors.AsType[*UnreachableError](err)
	return ok
}

// errorFromResponse returns the error that an unsuccessful response stands for.
func (c *Client) errorFromResponse(response *http.Response) error {
	problem := ProblemError{RetryAfter: response.Header.Get("Retry-After")}
	err := json.NewDecoder(response.Body).Decode(&problem)
	if err != nil || problem.Detail == "" {
		problem.Status = response.StatusCode
		problem.Detail = fmt.Sprintf("%s answered %s; is it a planner?", c.URL, response.Status)
	}

	if response.StatusCode >= http.StatusInternalServerError || response.StatusCode == http.StatusTooManyRequests {
		return &UnreachableError{URL: c.URL, Cause: &problem}
	}
	return &problem
}
