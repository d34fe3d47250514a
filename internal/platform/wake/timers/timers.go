// Package timers provides the wake-ups of a planner on one machine. They are kept in the store, so they survive a restart.
package timers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions of this package. Each timer has one item in each partition, and the two items are always written together.
const (
	// QueuePartition has empty items with the sort key "<Unix milliseconds>/<job>", so the next timer to fire is first.
	QueuePartition = "timer-queue"
	// JobsPartition has items whose sort key is the job, and whose value is the timer's sort key in QueuePartition.
	JobsPartition = "timer"
)

const (
	// maxSleep limits how late a timer fires after the machine was suspended or its clock was changed.
	maxSleep = time.Second
	// batchSize is how many timers are read from the queue at a time.
	batchSize = 32
	// notQueued stands for the queue key of a job that has no timer.
	notQueued = ""
)

// Timers implements wake.Scheduler.
type Timers struct {
	store store.Store
	// changed makes Run read the queue again, because a new timer may be due before Run's sleep ends.
	changed chan struct{}
}

// New returns the timers in a store. They fire only while Run is running.
func New(s store.Store) *Timers {
	return &Timers{store: s, changed: make(chan struct{}, 1)}
}

// Set implements wake.Scheduler.
func (t *Timers) Set(ctx context.Context, job string, at time.Time) error {
	// The key has whole milliseconds. Rounding up keeps the timer from firing early.
	queueKey := store.OldestFirst(at.Add(time.Millisecond-time.Nanosecond)) + "/" + job
	err := t.replace(ctx, job, queueKey)

	// Run is signalled even after an error, because the write may still have happened.
	select {
	case t.changed <- struct{}{}:
	default: // A signal is already waiting.
	}
	return err
}

// Clear implements wake.Scheduler.
func (t *Timers) Clear(ctx context.Context, job string) error {
	return t.replace(ctx, job, notQueued)
}

// replace gives a job's timer another queue key, which is its sort key in QueuePartition. After a conflict it tries again at once.
func (t *Timers) replace(ctx context.Context, job, queueKey string) error {
	for {
		timer, err := t.load(ctx, job)
		if err != nil {
			return err
		}
		if string(timer.Value) == queueKey {
			return nil
		}
		if err := t.move(ctx, timer, queueKey); !errors.Is(err, store.ErrConflict) {
			return err
		}
	}
}

// load returns a job's item in JobsPartition.
func (t *Timers) load(ctx context.Context, job string) (store.Item, error) {
	items, err := t.store.Get(ctx, store.Key{Partition: JobsPartition, Sort: job})
	if err != nil {
		return store.Item{}, fmt.Errorf("load the timer of job %s: %w", job, err)
	}
	return items[0], nil
}

// move changes the queue key of a timer that load has returned. It deletes the timer if the new key is notQueued.
func (t *Timers) move(ctx context.Context, timer store.Item, queueKey string) error {
	var changes []store.Change
	if timer.Version > 0 {
		// An item in the queue is never updated, so its version is always 1.
		oldEntry := store.Key{Partition: QueuePartition, Sort: string(timer.Value)}
		changes = append(changes, store.Delete(oldEntry, 1))
	}
	if queueKey == notQueued {
		changes = append(changes, store.Delete(timer.Key, timer.Version))
	} else {
		timer.Value = []byte(queueKey)
		newEntry := store.Item{Key: store.Key{Partition: QueuePartition, Sort: queueKey}}
		changes = append(changes, store.Put(timer), store.Put(newEntry))
	}

	if err := t.store.Write(ctx, changes...); err != nil {
		return fmt.Errorf("save the timer of job %s: %w", timer.Sort, err)
	}
	return nil
}

// Run calls fire for each timer when it is due, until ctx ends. fire must not block.
func (t *Timers) Run(ctx context.Context, fire func(job string)) {
	for ctx.Err() == nil {
		sleep, err := t.fireDue(ctx, fire)
		if err != nil {
			sleep = maxSleep
			if ctx.Err() == nil {
				slog.Error("timers could not be read", "error", err)
			}
		}

		select {
		case <-time.After(sleep):
		case <-t.changed:
		case <-ctx.Done():
		}
	}
}

// fireDue fires one batch of the timers that are due. It returns how long to sleep before the next call.
func (t *Timers) fireDue(ctx context.Context, fire func(job string)) (time.Duration, error) {
	page, err := t.store.Query(ctx, store.Query{Partition: QueuePartition, Limit: batchSize})
	if err != nil {
		return 0, fmt.Errorf("read the queue of timers: %w", err)
	}
	if len(page.Items) == 0 {
		return maxSleep, nil
	}

	for _, entry := range page.Items {
		due, job, err := parseQueueKey(entry.Sort)
		if err != nil {
			return 0, err
		}
		if remaining := time.Until(due); remaining > 0 {
			return min(remaining, maxSleep), nil
		}

		// The timer is removed only after it has fired, so a crash in between repeats it rather than loses it.
		fire(job)
		if err := t.removeFired(ctx, job, entry.Sort); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

func parseQueueKey(queueKey string) (due time.Time, job string, err error) {
	digits, job, _ := strings.Cut(queueKey, "/")
	milliseconds, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return time.Time{}, "", fmt.Errorf("read the time of timer %s: %w", queueKey, err)
	}
	return time.UnixMilli(milliseconds), job, nil
}

// removeFired deletes a timer that has fired, unless it has been set to another time meanwhile.
func (t *Timers) removeFired(ctx context.Context, job, queueKey string) error {
	timer, err := t.load(ctx, job)
	if err != nil {
		return err
	}
	if string(timer.Value) != queueKey {
		return nil
	}

	err = t.move(ctx, timer, notQueued)
	if errors.Is(err, store.ErrConflict) {
		return nil
	}
	return err
}
