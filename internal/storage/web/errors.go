package web

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
)

const (
	// maxErrorBodyBytes is how much of a failed reply's body a StatusError keeps.
	maxErrorBodyBytes = 16 << 10
	// maxQuotedBytes is how much of that body its message quotes.
	maxQuotedBytes = 300
)

// StatusError is another server's reply that is not a success.
//
// It is not a fault.Error, because those are the planner's own answers. The clients of VOSpace, Rucio and TAP services read
// Status and Body to find out what the server meant.
type StatusError struct {
	Status int
	// Body is the start of the reply's body.
	Body string
}

// Error gives the status, and quotes the body on one line unless it is an HTML page.
func (e *StatusError) Error() string {
	message := fmt.Sprintf("the server answered %d %s", e.Status, http.StatusText(e.Status))
	isHTML := strings.HasPrefix(e.Body, "<!") || strings.HasPrefix(e.Body, "<html")
	if e.Body == "" || isHTML {
		return message
	}
	oneLine := strings.Join(strings.Fields(e.Body), " ")
	return message + ": " + fault.Truncate(oneLine, maxQuotedBytes)
}

// readStatusError returns the error for a failed reply. It is marked as final unless the status is temporary.
func readStatusError(response *http.Response) error {
	// If the body cannot be read, the status alone is still worth reporting.
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBodyBytes))
	err := &StatusError{Status: response.StatusCode, Body: strings.TrimSpace(string(body))}
	if IsTemporary(response.StatusCode) {
		return err
	}
	return retry.Final(err)
}

// StatusOf returns the HTTP status of the *StatusError in err. It returns zero if there is none, as when no reply came.
func StatusOf(err error) int {
	if statusErr, found := errors.AsType[*StatusError](err); found {
		return statusErr.Status
	}
	return 0
}

// IsTemporary reports whether a call that has failed with this status may succeed later.
func IsTemporary(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusInsufficientStorage:
		return false
	default:
		return status >= http.StatusInternalServerError
	}
}

// TransportError prepares the error of a call that got no reply, so that it can be shown to a user.
// It removes the URL, which may be signed, and marks the error as final if another try would fail in the same way.
func TransportError(err error) error {
	if urlErr, found := errors.AsType[*url.Error](err); found {
		err = urlErr.Err
	}
	if outbound.IsPermanent(err) {
		return retry.Final(err)
	}
	return err
}
