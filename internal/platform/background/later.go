package background

import (
	"errors"
	"time"
)

// LaterError is no failure. It says that there is nothing to do until a time.
type LaterError struct{ At time.Time }

func (e *LaterError) Error() string { return "it is waiting until " + e.At.Format(time.RFC3339) }

// Later returns a LaterError.
func Later(at time.Time) error { return &LaterError{at} }

// Waits returns the time of a LaterError.
func Waits(err error) (until time.Time, ok bool) {
	if later, ok := errors.AsType[*LaterError](err); ok {
		return later.At, true
	}
	return until, false
}
