// Package wake is the port to wake-ups. A wake-up is a durable request to reconcile a job at a given time.
package wake

import (
	"context"
	"time"
)

// Scheduler holds at most one wake-up for each job.
//
// When a wake-up is due, the job's ident is passed to a handler, which each adapter is given in its own way. That happens
// at least once, never early, and at once if the time has already passed. A wake-up is only a hint: one that was
// replaced may still arrive.
type Scheduler interface {
	// Set gives the job a wake-up at the given time, in place of any that it had.
	Set(ctx context.Context, job string, at time.Time) error
	// Clear removes the job's wake-up, if it has one.
	Clear(ctx context.Context, job string) error
}
