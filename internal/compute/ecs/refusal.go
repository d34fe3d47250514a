package ecs

import (
	"errors"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
)

// These are the refusals that do not come as an error of AWS's API. Users see their text.
var (
	// errNoTask means that RunTask answered with the status 200, but with a list of failures in place of a task.
	errNoTask = errors.New("ECS did not start the task")
	// errNoTemplate means that the stack has no launch template for the task's pool.
	errNoTemplate = errors.New("its pool is no longer deployed")
)

// isRefusal reports whether AWS has said no to a call. Throttling and AWS's own faults are not refusals.
// Those errors may be temporary, so the call is made again with the same client token.
func isRefusal(err error) bool {
	if errors.Is(err, errNoTask) || errors.Is(err, errNoTemplate) {
		return true
	}

	apiErr, isFromAWS := errors.AsType[smithy.APIError](err)
	if !isFromAWS || isThrottling(err) {
		return false
	}
	// ECS says this when several callers register the same task definition at once.
	if strings.Contains(apiErr.ErrorMessage(), "Too many concurrent attempts") {
		return false
	}
	// The SDK would retry a lack of capacity. Here a lack of capacity is a refusal, so that the next attempt can try another zone.
	if strings.HasPrefix(apiErr.ErrorCode(), "Insufficient") {
		return true
	}
	sdkWouldRetry := retry.IsErrorRetryables(retry.DefaultRetryables).IsErrorRetryable(err).Bool()
	return !sdkWouldRetry
}

func isThrottling(err error) bool {
	return retry.IsErrorThrottles(retry.DefaultThrottles).IsErrorThrottle(err).Bool()
}

// refusalText describes a refusal for the user, without the operation and the request ID that the SDK adds.
func refusalText(err error) string {
	if apiErr, ok := errors.AsType[smithy.APIError](err); ok {
		return apiErr.ErrorCode() + ": " + apiErr.ErrorMessage()
	}
	return err.Error()
}
