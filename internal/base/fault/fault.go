// Package fault defines the error that refuses a call for a reason that the caller can act on.
// Any other error is a failure of the planner itself.
package fault

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Code says what kind of refusal an Error is. Package httpapi maps each code to an HTTP status.
type Code string

// The codes of refused calls. Clients see these values, so they must not change.
const (
	Invalid       Code = "invalid"            // The request is malformed.
	Unauthorized  Code = "unauthorized"       // The caller has not signed in, or the credentials are wrong.
	Forbidden     Code = "forbidden"          // The caller may not do this.
	NotFound      Code = "not-found"          // The thing does not exist, or the caller may not see it.
	BadMethod     Code = "method-not-allowed" // The route does not take this HTTP method.
	SlotGone      Code = "slot-gone"          // The capacity of an offer was booked by another job.
	SiblingTaken  Code = "sibling-taken"      // Another offer of the same set was accepted.
	WrongStatus   Code = "wrong-status"       // The present status of the thing does not allow the call.
	Expired       Code = "offer-expired"      // The time to accept an offer has passed.
	OverLimit     Code = "over-limit"         // The request is larger than a fixed limit allows.
	OverQuota     Code = "over-quota"         // The user has used up what the operator allows them.
	OverRateLimit Code = "rate-limit"         // The caller has made too many calls in a short time.
	Unavailable   Code = "unavailable"        // The call cannot be served now, but it may succeed later.
	Internal      Code = "internal"           // The planner itself has failed.
)

// Issue is something wrong at one place in a document. Path names the place, like "datetime[0].minduration".
// Path and Line are zero if they are not known.
type Issue struct {
	Path string `json:"path"`
	Line int    `json:"line,omitempty"`
	Text string `json:"text"`
}

// String returns the text of the issue, with its path and line in front if they are known.
func (i Issue) String() string {
	switch {
	case i.Path != "" && i.Line > 0:
		return fmt.Sprintf("%s (line %d): %s", i.Path, i.Line, i.Text)
	case i.Path != "":
		return i.Path + ": " + i.Text
	case i.Line > 0:
		return fmt.Sprintf("line %d: %s", i.Line, i.Text)
	default:
		return i.Text
	}
}

// Error is the refusal of a call.
type Error struct {
	Code Code
	// Detail is shown to the user.
	Detail string
	// Issues lists the places in a document that caused the refusal.
	Issues []Issue
	// StandardName is the name that a standard, such as VOSpace, gives to this refusal. It may be empty.
	StandardName string
	// RetryAfter is the number of seconds after which the call may succeed. It is zero if that is not known.
	RetryAfter int
}

func (e *Error) Error() string { return e.Detail }

// New returns a refusal with a formatted detail.
func New(code Code, format string, args ...any) error {
	return &Error{Code: code, Detail: fmt.Sprintf(format, args...)}
}

// RateLimited returns the refusal of a call that is over a rate limit. It tells the caller how many seconds to wait.
func RateLimited(seconds int, format string, args ...any) error {
	reason := fmt.Sprintf(format, args...)
	return &Error{
		Code:       OverRateLimit,
		Detail:     fmt.Sprintf("%s; try again in %d s", reason, seconds),
		RetryAfter: seconds,
	}
}

// FromIssues returns the refusal of a document, with one line of detail for each issue.
func FromIssues(code Code, issues ...Issue) error {
	lines := make([]string, len(issues))
	for i, issue := range issues {
		lines[i] = issue.String()
	}
	return &Error{Code: code, Detail: strings.Join(lines, "\n"), Issues: issues}
}

// TextOf returns the text to show a user for an error. For an Error that is its Detail, without the words
// that callers have wrapped around the Error for the log.
func TextOf(err error) string {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Detail
	}
	return err.Error()
}

// CodeOf returns the code of the Error that err is or wraps. It returns "" for nil, and Internal for any other error.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	}
	return Internal
}

// maxQuotedBytes is how much of a user's text a message repeats.
const maxQuotedBytes = 80

// Quote quotes a user's text for a message, cut to a readable length.
func Quote(text string) string {
	return strconv.Quote(Truncate(text, maxQuotedBytes))
}

// Truncate cuts text that is longer than maxBytes, and adds "..." to show the cut. It never leaves half a character.
func Truncate(text string, maxBytes int) string {
	if len(text) <= maxBytes {
		return text
	}
	return strings.ToValidUTF8(text[:maxBytes], "") + "..."
}
