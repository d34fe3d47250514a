package background

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/platform/store"
)

// Backlog holds small tasks of the type T, in the order in which they are due.
//
// To add a task, store it under a key from NewKey, in the write that causes the task. The writer need not read the store,
// and needs only the permission to put items. The writer may then call Run for the new tasks. Sweep runs whatever is left.
//
// There are no leases and no wake-ups. So a task must be safe to run twice, also by two processes at once.
// A task that fails stays as it is, and each later sweep tries it again.
//
//	partition    sort             value
//	<Partition>  <time>/<random>  a T
type Backlog[T any] struct {
	Store     store.Store
	Clock     func() time.Time
	Log       *slog.Logger
	Partition string
	// Handler takes one short step of a task. Beside the result, it returns the keys of the tasks that the step
	// has added and that are due now.
	Handler func(ctx context.Context, task T) (result Result, added []store.Key, err error)
}

const (
	// backlogConcurrency is how many tasks one call of Run or Sweep works on at once.
	backlogConcurrency = 8
	backlogPageSize    = 100
	randomKeyBytes     = 16
)

// NewKey returns an unused key for a task that is due at the given time.
func (b Backlog[T]) NewKey(due time.Time) store.Key {
	random := make([]byte, randomKeyBytes)
	_, _ = rand.Read(random) // It never fails.
	return store.Key{Partition: b.Partition, Sort: store.OldestFirst(due) + "/" + hex.EncodeToString(random)}
}

// Sweep runs the tasks that are due. It begins no new step once timeLimit has passed.
func (b Backlog[T]) Sweep(ctx context.Context, timeLimit time.Duration) error {
	deadline := time.Now().Add(timeLimit)
	query := store.Query{
		Partition: b.Partition,
		Before:    store.OldestFirst(b.Clock().Add(time.Millisecond)), // This includes the tasks of the present millisecond.
		Limit:     backlogPageSize,
	}

	var failures error
	for time.Now().Before(deadline) {
		page, err := b.Store.Query(ctx, query)
		if err != nil {
			return errors.Join(failures, fmt.Errorf("list the tasks in %s: %w", b.Partition, err))
		}

		var keys []store.Key
		for _, item := range page.Items {
			keys = append(keys, item.Key)
		}
		failures = errors.Join(failures, b.Run(ctx, keys, time.Until(deadline)))

		if page.Next == "" {
			break
		}
		query.After = page.Next
	}
	return failures
}

// Run runs some tasks, and also the tasks that their steps add. It begins no new step once timeLimit has passed.
// A failure does not stop the other tasks. Run returns the first failure.
func (b Backlog[T]) Run(ctx context.Context, keys []store.Key, timeLimit time.Duration) error {
	deadline := time.Now().Add(timeLimit)

	// The tasks that were added last run first. That keeps the stack small when tasks add more tasks.
	stack := slices.Clone(keys)
	var firstFailure error
	for len(stack) > 0 && time.Now().Before(deadline) {
		batchStart := max(len(stack)-backlogConcurrency, 0)
		due, err := b.stepAll(ctx, stack[batchStart:])
		if firstFailure == nil {
			firstFailure = err
		}
		stack = append(stack[:batchStart], due...)
	}
	return firstFailure
}

// stepAll takes one step of each task, all at once. It returns the tasks that are due afterwards, even if some failed.
func (b Backlog[T]) stepAll(ctx context.Context, keys []store.Key) ([]store.Key, error) {
	due := make([][]store.Key, len(keys))
	var group errgroup.Group
	for i, key := range keys {
		group.Go(func() (err error) {
			due[i], err = b.step(ctx, key)
			return err
		})
	}
	err := group.Wait()
	return slices.Concat(due...), err
}

// step calls the handler for one task and stores the result. It returns the tasks that are due afterwards.
func (b Backlog[T]) step(ctx context.Context, key store.Key) ([]store.Key, error) {
	name := key.Partition + "/" + key.Sort
	items, err := b.Store.Get(ctx, key)
	if err != nil {
		return nil, fmt.Errorf("load task %s: %w", name, err)
	}
	item := items[0]
	if item.Version == 0 {
		return nil, nil // Another process has finished the task.
	}
	var task T
	if err := store.Decode(item, &task); err != nil {
		return nil, err
	}

	var result Result
	var added []store.Key
	err = CallSafely(ctx, b.Log, name, func() (err error) {
		result, added, err = b.Handler(ctx, task)
		return err
	})
	if err != nil {
		return nil, err
	}
	dueAgainNow := result.Again && !result.At.After(b.Clock())
	if dueAgainNow {
		// The stored task stays as it is, and Run takes its next step.
		return append([]store.Key{key}, added...), nil
	}

	changes := []store.Change{store.Delete(key, item.Version)}
	if result.Again {
		changes = append(changes, store.Put(store.Item{Key: b.NewKey(result.At), Value: item.Value}))
	}
	// A conflict means that another process has run the task too, and has stored its result first.
	err = b.Store.Write(ctx, changes...)
	if err != nil && !errors.Is(err, store.ErrConflict) {
		return added, fmt.Errorf("store the result of task %s: %w", name, err)
	}
	return added, nil
}
