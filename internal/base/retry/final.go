package retry

import "errors"

type finalError struct{ error }

func (e *finalError) Unwrap() error { return e.error }

// Final marks an error that another try would meet again. Any other is tried again.
func Final(err error) error {
	if err == nil {
		return nil
	}
	return &finalError{err}
}

// IsFinal reports whether Final marked an error.
func IsFinal(err error) bool { return errors.As(err, new(*finalError)) }
