// Package wake is the port to wake-ups: durable requests to look at a job again at a given time.
package wake

import (
	"context"
	"time"
)

// Scheduler holds at most one wake-up for each job. It hands the job's ident to the
// handler that it was built with: at least once, never early, and at once if the time
// has passed. A wake-up is only a hint, so one that was replaced may still arrive.
type Scheduler interface {
	// Set replaces the job's wake-up.
	Set(ctx context.Context, job string, at time.Time) error
	// Clear removes the job's wake-up, if it has one.
	Clear(ctx context.Context, job string) error
}
