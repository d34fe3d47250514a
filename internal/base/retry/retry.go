// Package retry has what callers need to try something again: sleeping, back-off, and a mark for errors
// that must not be retried.
package retry

import (
	"context"
	"time"
)

// Sleep sleeps for d. It returns the context's error if the context ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
