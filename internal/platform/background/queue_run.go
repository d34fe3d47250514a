package background

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// leaseDuration is how long other processes leave a task alone after its lease was taken or renewed.
	leaseDuration = 30 * time.Second
	// renewInterval and renewTimeout add up to less than leaseDuration, so a handler is stopped before its lease ends.
	renewInterval = leaseDuration / 3
	renewTimeout  = leaseDuration / 2
	// clockSlack lets a task run when its wake-up comes a little early by this process's clock.
	clockSlack = 20 * time.Millisecond
	// A task that is due more than deferBeyond from now is moved to the partition of deferred tasks.
	deferBeyond = time.Hour
)

var errLeaseLost = errors.New("another process has taken the task's lease")

// Run calls a task's handler once, if the task is due and no other process is running it.
// A failure of the handler is logged and stored with the task. Run returns only the queue's own errors.
func (q *Queue) Run(ctx context.Context, task string) error {
	kind, ident, _ := strings.Cut(task, "/")
	handler := q.handlers[kind]
	if handler == nil {
		return fmt.Errorf("no handler is registered for the task %.100q", task)
	}

	claimed, ok, err := q.claim(ctx, task)
	if err != nil {
		return err
	}
	if !ok {
		return nil
	}

	leaseCtx, release := q.keepLease(ctx, task, claimed.LeaseID)
	var result Result
	err = CallSafely(ctx, q.Log, task, func() (err error) {
		result, err = handler(leaseCtx, ident)
		return err
	})
	interrupted := leaseCtx.Err() != nil && !errors.Is(err, errPanicked)
	release()

	failures := 0
	switch {
	case interrupted:
		// The handler was stopped from outside, so whatever it returned does not count as a failure.
		result = AgainAt(q.Clock())
	case err != nil:
		q.Log.ErrorContext(ctx, failedMessage, "task", task, "error", err)
		failures = claimed.Failures + 1
		result = AgainAt(q.Clock().Add(retry.Background.After(failures)))
	}

	ctx = context.WithoutCancel(ctx)
	return store.RetryOnConflict(ctx, func() error {
		return q.saveResult(ctx, task, claimed, result, failures)
	})
}

// claim returns a task's state, and reports whether the caller may run the task.
// Where processes share the queue, it also takes the task's lease.
func (q *Queue) claim(ctx context.Context, task string) (state taskState, ok bool, err error) {
	err = store.RetryOnConflict(ctx, func() (err error) {
		state, err = q.load(ctx, task)
		if err != nil {
			return err
		}

		now := q.Clock()
		isDue := state.exists() && !state.Due.After(now.Add(clockSlack))
		ok = isDue && !state.leasedAt(now)
		if !ok || q.InProcess() {
			return nil
		}

		state.LeaseID = rand.Text()
		state.LeaseEnd = now.Add(leaseDuration)
		if err := q.Store.Write(ctx, state.put()); err != nil {
			return fmt.Errorf("take the lease of task %s: %w", task, err)
		}
		return nil
	})
	return state, ok, err
}

// keepLease renews a lease until release is called. The context that it returns ends if the lease cannot be kept.
func (q *Queue) keepLease(ctx context.Context, task, leaseID string) (leaseCtx context.Context, release func()) {
	leaseCtx, cancel := context.WithCancel(ctx)
	if q.InProcess() {
		return leaseCtx, cancel
	}

	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		defer cancel()
		for retry.Sleep(leaseCtx, renewInterval) == nil {
			timeout := time.AfterFunc(renewTimeout, cancel)
			err := store.RetryOnConflict(leaseCtx, func() error { return q.renewLease(leaseCtx, task, leaseID) })
			timeout.Stop()
			if err != nil {
				return
			}
		}
	}()
	return leaseCtx, func() {
		cancel()
		<-stopped
	}
}

func (q *Queue) renewLease(ctx context.Context, task, leaseID string) error {
	state, err := q.load(ctx, task)
	if err != nil {
		return err
	}
	if state.LeaseID != leaseID {
		return errLeaseLost
	}

	state.LeaseEnd = q.Clock().Add(leaseDuration)
	return q.Store.Write(ctx, state.put())
}

// saveResult gives up a task's lease, and either removes the task or stores when it is due again.
// claimed is the task's state from before the handler ran. failures is how many times in a row the handler has now failed.
func (q *Queue) saveResult(ctx context.Context, task string, claimed taskState, result Result, failures int) error {
	state, err := q.load(ctx, task)
	if err != nil {
		return err
	}
	if !state.exists() || state.LeaseID != claimed.LeaseID {
		return nil // Another process has taken the task over.
	}

	switch {
	case state.Requests != claimed.Requests:
		// The task was enqueued again while the handler ran. It stays due, whatever the handler said.
	case !result.Again:
		return q.writeResult(ctx, task, store.Delete(state.item.Key, state.item.Version))
	case result.At.Sub(q.Clock()) > deferBeyond:
		return q.deferTask(ctx, task, state, result.At)
	default:
		state.Due = result.At
	}

	state.LeaseID = ""
	state.LeaseEnd = time.Time{}
	state.Failures = failures
	if err := q.writeResult(ctx, task, state.put()); err != nil {
		return err
	}
	q.wakeAt(ctx, task, state.Due)
	return nil
}

// deferTask moves a task to the partition of deferred tasks.
func (q *Queue) deferTask(ctx context.Context, task string, state taskState, due time.Time) error {
	// An earlier run may have deferred the task to the same time, and a put needs the item's version.
	items, err := q.Store.Get(ctx, store.Key{Partition: q.deferredPartition(), Sort: store.OldestFirst(due) + "/" + task})
	if err != nil {
		return fmt.Errorf("defer task %s: %w", task, err)
	}
	return q.writeResult(ctx, task, store.Delete(state.item.Key, state.item.Version), store.Put(items[0]))
}

func (q *Queue) writeResult(ctx context.Context, task string, changes ...store.Change) error {
	if err := q.Store.Write(ctx, changes...); err != nil {
		return fmt.Errorf("store the result of task %s: %w", task, err)
	}
	return nil
}
