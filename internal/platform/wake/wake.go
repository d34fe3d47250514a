// Package wake is the port to wake-ups. A wake-up is a durable request to reconcile a job at a given time.
package wake

import (
	"context"
	"time"
)

// Scheduler holds at most one wake-up for each job.
//
// When a wake-up is due, a handler is called with the job's ident. Each adapter has its own way to be given that handler.
// The handler is called at least once and never early. If the time has already passed, it is called immediately.
// A wake-up is only a hint: a wake-up that was replaced may still arrive.
type Scheduler interface {
	// Set gives the job a wake-up at the given time, in place of the job's earlier wake-up, if any.
	Set(ctx context.Context, job string, at time.Time) error
	// Clear removes the job's wake-up, if it has one.
	Clear(ctx context.Context, job string) error
}
