package federation

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
)

// outageError means that an upstream did not answer as a planner does.
// Planning and probing must tell an outage from a refusal, because only an outage marks an upstream as failing.
type outageError struct {
	// reason is shown to users, so it does not contain the upstream's address.
	reason string
	// retryAfter is the number of seconds that the upstream asked us to wait, or zero.
	retryAfter int
}

func (e *outageError) Error() string { return e.reason }

// refusalError is the problem document with which an upstream refused a call.
// It is not a fault.Error, because it must not reach the user unchanged, and because remote.Answer needs the problem's Offers.
// Those are the fresh offers that an upstream makes when the user accepts an offer whose slot another job has taken.
type refusalError struct {
	document.Problem
	// retryAfter is the number of seconds that the upstream asked us to wait, or zero.
	retryAfter int
}

func (e *refusalError) Error() string { return e.Detail }

// notAPlanner is the reason of an outage in which the reply is not the document that was expected.
const notAPlanner = "its reply is not a planner's"

// maxNetworkErrorBytes limits the text of a network error in the reason of an outage.
const maxNetworkErrorBytes = 200

func isOutage(err error) bool { return errors.As(err, new(*outageError)) }

// networkOutage turns an error of the network into an outage.
func networkOutage(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return &outageError{reason: "it did not answer in time"}
	}
	if errors.As(err, new(*net.DNSError)) {
		return &outageError{reason: "its name cannot be looked up"}
	}

	// Only the innermost error is shown, because the outer errors contain the address.
	cause := err
	for errors.Unwrap(cause) != nil {
		cause = errors.Unwrap(cause)
	}
	return &outageError{reason: "it cannot be reached: " + fault.Truncate(cause.Error(), maxNetworkErrorBytes)}
}

// userError turns an outage or a refusal of the upstream into a fault for our own user. It returns any other error unchanged.
func (u upstream) userError(err error) error {
	if outage, ok := errors.AsType[*outageError](err); ok {
		return &fault.Error{
			Code:       fault.Unavailable,
			Detail:     fmt.Sprintf("the job is on %s, and %v", u.Name, err),
			RetryAfter: outage.retryAfter,
		}
	}

	refusal, ok := errors.AsType[*refusalError](err)
	if !ok {
		return err
	}

	// A 401 from us would ask the user to sign in here again, which does not help. An unknown code has no HTTP status.
	if refusal.Code == fault.Unauthorized || httpapi.StatusOf(refusal.Code) == 0 {
		return fault.New(fault.Forbidden, "%s refuses: %s", u.Name, refusal.Detail)
	}
	return &fault.Error{
		Code:       refusal.Code,
		Detail:     refusal.Detail,
		Issues:     refusal.Errors,
		RetryAfter: refusal.retryAfter,
	}
}
