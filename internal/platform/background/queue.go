package background

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/notify"
	"github.com/execplan/execplan/internal/base/workqueue"
	"github.com/execplan/execplan/internal/platform/store"
)

// Handler does what can be done now for one task of a Queue. It returns an error only if it has failed. After an error,
// the queue calls it again at growing intervals. Its context may end at any moment.
type Handler func(ctx context.Context, ident string) (Result, error)

// Queue holds named tasks. A task's name is "<kind>/<ident>", and the kind selects the handler.
//
// After a task is stored, a wake-up makes the task run as soon as it is due. The wake-up is only a hint. If a wake-up is lost,
// Sweep sends another.
//
//	partition          sort                   value
//	<Partition>        <kind>/<ident>         a taskState
//	<Partition>/later  <time>/<kind>/<ident>  nothing: a deferred task, which a sweep need not read until that time
type Queue struct {
	Store store.Store
	Clock func() time.Time
	Log   *slog.Logger
	// Partition is where the tasks are stored. Each queue needs its own partition.
	Partition string
	// Wake arranges for some process to call Run for a task, after a delay of at most MaxWakeDelay.
	// If Wake is nil, this process runs all of the tasks, in Worker.Serve. Set Wake before the queue is used.
	Wake func(ctx context.Context, task string, delay time.Duration) error
	// Notifier is notified, under a task's name, whenever that task is enqueued.
	// The queue's users also notify it when they change the record that the task is about.
	Notifier notify.Notifier

	handlers map[string]Handler

	// woken holds the tasks that this process is to run, if Wake is nil. Use wokenTasks, which creates it on first use.
	woken     *workqueue.Queue
	makeWoken sync.Once
}

// MaxWakeDelay is the longest delay of a wake-up. SQS cannot delay a message for longer.
const MaxWakeDelay = 15 * time.Minute

// DeferredSuffix is added to a queue's Partition to name the partition of its deferred tasks.
const DeferredSuffix = "/later"

// taskState is what a queue stores of one task.
type taskState struct {
	Due time.Time `json:"due"`
	// Requests counts the calls of Enqueue for this task. If it changes while the handler runs, the handler must run again.
	Requests int `json:"marks"`
	// Failures counts how many times in a row the handler has failed.
	Failures int `json:"failures,omitempty"`
	// LeaseID identifies the call of Run that holds the task's lease. Until LeaseEnd, no other process may run the task.
	// Both are zero if there is no lease.
	LeaseID  string    `json:"holder,omitempty"`
	LeaseEnd time.Time `json:"until,omitzero"`

	// item is the stored item as it was read.
	item store.Item
}

func (s taskState) exists() bool {
	return s.item.Version > 0
}

func (s taskState) leasedAt(now time.Time) bool {
	return s.LeaseEnd.After(now)
}

func (s taskState) put() store.Change {
	return store.PutRecord(s.item, s)
}

// Handle registers the handler for one kind of task. Call it before the queue is used.
func (q *Queue) Handle(kind string, handler Handler) {
	if q.handlers == nil {
		q.handlers = map[string]Handler{}
	}
	q.handlers[kind] = handler
}

// InProcess reports whether this process runs all of the queue's tasks. If so, no leases are needed, and a handler
// may wait for as long as it likes. Otherwise the handler runs in a Lambda function, where waiting costs money,
// and it should return AgainAt instead.
func (q *Queue) InProcess() bool {
	return q.Wake == nil
}

// Enqueue makes a task due now, in one write with the changes that cause the task. It may return store.ErrConflict.
func (q *Queue) Enqueue(ctx context.Context, task string, changes ...store.Change) error {
	state, err := q.load(ctx, task)
	if err != nil {
		return err
	}

	state.Due = q.Clock()
	state.Requests++
	if err := q.Store.Write(ctx, append(changes, state.put())...); err != nil {
		return fmt.Errorf("enqueue task %s: %w", task, err)
	}

	q.Notifier.Notify(task)
	q.wakeAt(ctx, task, state.Due)
	return nil
}

// Tasks returns the names of all tasks, including the deferred ones.
func (q *Queue) Tasks(ctx context.Context) ([]string, error) {
	var tasks []string
	err := store.Each(ctx, q.Store, store.Query{Partition: q.Partition}, func(item store.Item) error {
		tasks = append(tasks, item.Sort)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list the tasks in %s: %w", q.Partition, err)
	}

	err = store.Each(ctx, q.Store, store.Query{Partition: q.deferredPartition()}, func(item store.Item) error {
		tasks = append(tasks, deferredTaskName(item))
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list the tasks in %s: %w", q.deferredPartition(), err)
	}
	return tasks, nil
}

// Sweep sends a wake-up for each task that is due before now plus ahead, unless the task is leased (see taskState.LeaseID).
func (q *Queue) Sweep(ctx context.Context, ahead time.Duration) error {
	now := q.Clock()
	deferredErr := q.enqueueDeferred(ctx, now)
	wakeErr := q.wakeDue(ctx, now, ahead)
	if err := errors.Join(deferredErr, wakeErr); err != nil {
		return fmt.Errorf("sweep the tasks in %s: %w", q.Partition, err)
	}
	return nil
}

// enqueueDeferred moves the deferred tasks that have become due back to the queue's main partition.
func (q *Queue) enqueueDeferred(ctx context.Context, now time.Time) error {
	query := store.Query{Partition: q.deferredPartition(), Before: store.OldestFirst(now)}
	return store.Each(ctx, q.Store, query, func(item store.Item) error {
		return store.RetryOnConflict(ctx, func() error {
			return q.Enqueue(ctx, deferredTaskName(item), store.Delete(item.Key, store.AnyVersion))
		})
	})
}

func (q *Queue) wakeDue(ctx context.Context, now time.Time, ahead time.Duration) error {
	return store.Each(ctx, q.Store, store.Query{Partition: q.Partition}, func(item store.Item) error {
		var state taskState
		if err := store.Decode(item, &state); err != nil {
			return err
		}
		if state.Due.Before(now.Add(ahead)) && !state.leasedAt(now) {
			q.wakeAt(ctx, item.Sort, state.Due)
		}
		return nil
	})
}

// wakeAt sends a wake-up for a task. A task that is due more than MaxWakeDelay from now is left to a later sweep.
func (q *Queue) wakeAt(ctx context.Context, task string, due time.Time) {
	delay := max(due.Sub(q.Clock()), 0)
	if delay > MaxWakeDelay {
		return
	}
	if q.InProcess() {
		time.AfterFunc(delay, func() { q.wokenTasks().Add(task) })
		return
	}
	if err := q.Wake(ctx, task, delay); err != nil {
		q.Log.WarnContext(ctx, "a wake-up was not sent; the sweep will find the task", "task", task, "error", err)
	}
}

func (q *Queue) wokenTasks() *workqueue.Queue {
	q.makeWoken.Do(func() { q.woken = workqueue.New() })
	return q.woken
}

// load reads a task's state. For a task that is not stored, it returns an empty state, whose exists method is false.
func (q *Queue) load(ctx context.Context, task string) (taskState, error) {
	items, err := q.Store.Get(ctx, store.Key{Partition: q.Partition, Sort: task})
	if err != nil {
		return taskState{}, fmt.Errorf("load task %s: %w", task, err)
	}

	state := taskState{item: items[0]}
	if err := store.Decode(state.item, &state); err != nil {
		return taskState{}, err
	}
	return state, nil
}

func (q *Queue) deferredPartition() string {
	return q.Partition + DeferredSuffix
}

func deferredTaskName(item store.Item) string {
	_, task, _ := strings.Cut(item.Sort, "/")
	return task
}
