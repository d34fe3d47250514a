// Package pause is the sleep that a context can end.
package pause

import (
	"context"
	"time"
)

// For sleeps for d. It returns the context's error if that ends first.
func For(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
