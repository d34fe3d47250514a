// Package fault is the one error type that callers of the planner can act on.
// Any other error is the planner's own trouble.
package fault

import (
	"errors"
	"fmt"
	"strings"
)

// Code says what kind of refusal an Error is. Package api maps each to an HTTP status.
type Code string

// The codes of refused calls.
const (
	Invalid      Code = "invalid"
	Unauthorized Code = "unauthorized"
	Forbidden    Code = "forbidden"
	NotFound     Code = "not-found"
	BadMethod    Code = "method-not-allowed"
	SlotGone     Code = "slot-gone"
	SiblingTaken Code = "sibling-taken"
	WrongStatus  Code = "wrong-status"
	Expired      Code = "offer-expired"
	OverLimit    Code = "over-limit"
	OverQuota    Code = "over-quota"
	TooFast      Code = "rate-limit"
	Unavailable  Code = "unavailable"
	Internal     Code = "internal"
)

// Issue is something wrong at one place in a document.
type Issue struct {
	Path string `json:"path"`
	Line int    `json:"line,omitempty"`
	Text string `json:"text"`
}

func (i Issue) String() string {
	switch {
	case i.Path != "" && i.Line > 0:
		return fmt.Sprintf("%s (line %d): %s", i.Path, i.Line, i.Text)
	case i.Path != "":
		return i.Path + ": " + i.Text
	case i.Line > 0:
		return fmt.Sprintf("line %d: %s", i.Line, i.Text)
	}
	return i.Text
}

// Error is a refusal whose Detail is written for the user.
type Error struct {
	Code   Code
	Detail string
	Issues []Issue
	// Fault is its name in a standard, if it has one there.
	Fault string
	// RetryAfter is in how many seconds the call may succeed, if that is known.
	RetryAfter int
}

func (e *Error) Error() string { return e.Detail }

// New returns a refusal with a formatted detail.
func New(code Code, format string, args ...any) error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// Later returns the refusal of a call that comes too soon after others.
func Later(seconds int, format string, args ...any) error {
	return &Error{Code: TooFast, Detail: fmt.Sprintf(format, args...) + fmt.Sprintf("; try again in %d s", seconds), RetryAfter: seconds}
}

// At returns the refusal of a document, with one line of detail for each issue.
func At(code Code, issues ...Issue) error {
	lines := make([]string, len(issues))
	for i, issue := range issues {
		lines[i] = issue.String()
	}
	return &Error{Code: code, Detail: strings.Join(lines, "\n"), Issues: issues}
}

// CodeOf returns the code of err: empty for nil, Internal if it is no refusal.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return Internal
}

// Quote quotes a user's text for a message, cut to a readable length.
func Quote(text string) string {
	return fmt.Sprintf("%q", Clip(text, 80))
}

// Clip cuts text to at most limit bytes, and marks the cut.
func Clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
