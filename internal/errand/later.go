package errand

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

// Backoff returns the pause after so many failures in a row: a second, and then twice as long each time up to five minutes.
func Backoff(failures int) time.Duration {
	return min(time.Second<<min(max(failures-1, 0), 10), 5*time.Minute)
}

// Poll returns the pause between two looks at what has not changed for so long. It adds at most a tenth to the wait.
func Poll(quiet time.Duration) time.Duration {
	return min(max(quiet/10, 50*time.Millisecond), time.Minute)
}
