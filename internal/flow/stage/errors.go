package stage

import (
	"errors"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

// plannerService is the name of the service that runs a stage's jobs, as the status page shows it.
const plannerService = "planner"

// serviceError says which of a stage's services an error came from.
// It has a type of its own so that the handler can store the service's name for the status page.
type serviceError struct {
	service string
	cause   error
}

func (e *serviceError) Error() string { return e.service + ": " + e.cause.Error() }
func (e *serviceError) Unwrap() error { return e.cause }

// fromService wraps an error, which must not be nil, in a serviceError.
func fromService(service string, err error) error {
	return &serviceError{service: service, cause: err}
}

// errPipeNotFound is the name of the fault with which a planner says that there is no such pipe.
const errPipeNotFound vos.FaultName = "PipeNotFound"

// faultName returns the name of the fault if err is a planner's refusal, such as "PipeNotFound". Otherwise it returns "".
func faultName(err error) vos.FaultName {
	if refusal, ok := errors.AsType[*client.ProblemError](err); ok {
		return vos.FaultName(refusal.Fault)
	}
	return ""
}

// connectFault turns an error of Service.connect into the refusal of a request to create a stage.
func connectFault(err error) error {
	if errors.As(err, new(*client.UnreachableError)) {
		return fault.New(fault.Unavailable, "%v", err)
	}
	if errors.As(err, new(*serviceError)) {
		return fault.New(fault.Invalid, "%v", err)
	}
	return err
}
