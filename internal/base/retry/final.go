package retry

import (
	"errors"

	"github.com/cenkalti/backoff/v5"
)

// Final marks an error that would happen again on every try, so that callers do not retry. It returns nil for nil.
func Final(err error) error {
	return backoff.Permanent(err)
}

// IsFinal reports whether err, or an error that it wraps, was marked by Final.
func IsFinal(err error) bool {
	_, isFinal := errors.AsType[*backoff.PermanentError](err)
	return isFinal
}
