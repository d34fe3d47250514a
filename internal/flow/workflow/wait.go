package workflow

import (
	"context"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
)

// waitError is no failure: it says that a step has nothing to do until a time. It is an error so that it unwinds
// the activities around the step, which are nested calls. It never leaves this package.
type waitError struct {
	until time.Time
}

func (e *waitError) Error() string {
	return "it is waiting until " + e.until.Format(time.RFC3339)
}

func waitUntil(until time.Time) error {
	return &waitError{until: until}
}

// asWait reports whether an error is a waitError, and returns its time.
func asWait(err error) (until time.Time, ok bool) {
	wait, ok := errors.AsType[*waitError](err)
	if !ok {
		return time.Time{}, false
	}
	return wait.until, true
}

// handle is the background handler of workflows. It turns a wait into the result that the queue expects.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	err := s.pass(ctx, ident)
	if until, waits := asWait(err); waits {
		return background.AgainAt(until), nil
	}
	if err != nil {
		return background.Result{}, err
	}
	return background.Done(), nil
}
