// Package retry is the sleep that a context can end.
package retry

import (
	"context"
	"time"
)

// Sleep sleeps for d. It returns the context's error if that ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
