// Package background runs the work that no caller waits for, in the same way on one machine and on AWS.
// Jobs are the only exception: package reconcile does their background work.
//
// The obvious design starts a goroutine when a user asks for something. That goroutine is lost with the process,
// and Lambda freezes it as soon as the call is answered. Here, the write that causes some work also stores a task,
// and the task is removed only when its handler says that it is done. If the handler dies, a sweep finds the task.
//
// To add work, choose by how its tasks come about:
//
//   - A [Queue] holds named tasks, such as "advance workflow X". Requests for the same task merge, and a task never
//     runs twice at once.
//   - A [Backlog] holds small tasks that are safe to run twice. Adding a task needs no read, so one write can add many.
//   - A [Periodic] task runs at an interval. Nothing is stored for it, so an idle planner writes nothing.
//
// A home (the planner on one machine, or on AWS) hands its queues and periodic tasks to a [Worker].
// Only the Worker has loops that keep looking for work.
package background

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"
)

// Result is what a handler that has not failed says about its task.
type Result struct {
	// Again is true if work is left. At is then the time at which the handler wants to be called again.
	Again bool
	At    time.Time
}

// Done returns the result of a task that has no work left.
func Done() Result {
	return Result{}
}

// AgainAt returns the result of a task that has nothing to do until the given time. A time in the past means at once.
func AgainAt(at time.Time) Result {
	return Result{Again: true, At: at}
}

// errPanicked marks the failure of a handler that panicked.
var errPanicked = errors.New("the handler panicked")

// CallSafely calls a handler. If the handler panics, CallSafely logs the stack and returns an error, so that one bad task
// cannot end the process. The queues call every handler through it. A handler that does its work in goroutines of its own
// must use CallSafely in each of them too, because a panic does not pass from one goroutine to another.
func CallSafely(ctx context.Context, log *slog.Logger, task string, handler func() error) (err error) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		log.ErrorContext(ctx, "a background task panicked", "task", task, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		err = fmt.Errorf("%w: %v", errPanicked, cause)
	}()
	return handler()
}
