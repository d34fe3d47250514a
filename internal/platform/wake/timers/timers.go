// Package timers is the wake-ups of one machine: durable timers in the store.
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

// A timer is two items. The one in the queue is keyed "<Unix milliseconds>/<job>", so
// that the next is always first. The other is keyed by job and holds that key.
const (
	queuePartition = "timer-queue"
	jobsPartition  = "timer"
)

// Timers implements wake.Scheduler.
type Timers struct {
	store   store.Store
	changed chan struct{}
}

// New returns timers that fire while Run runs.
func New(s store.Store) *Timers { return &Timers{store: s, changed: make(chan struct{}, 1)} }

// Set implements wake.Scheduler.
func (t *Timers) Set(ctx context.Context, job string, at time.Time) error {
	err := t.replace(ctx, job, fmt.Sprintf("%015d/%s", at.Add(time.Millisecond-1).UnixMilli(), job))
	select {
	case t.changed <- struct{}{}:
	default:
	}
	return err
}

// Clear implements wake.Scheduler.
func (t *Timers) Clear(ctx context.Context, job string) error { return t.replace(ctx, job, "") }

func (t *Timers) replace(ctx context.Context, job, place string) error {
	for {
		timer, err := t.get(ctx, job)
		if err != nil || string(timer.Value) == place {
			return err
		}
		if err := t.move(ctx, timer, place); !errors.Is(err, store.ErrConflict) {
			return err
		}
	}
}

func (t *Timers) get(ctx context.Context, job string) (store.Item, error) {
	items, err := t.store.Get(ctx, store.Key{Partition: jobsPartition, Sort: job})
	if err != nil {
		return store.Item{}, err
	}
	return items[0], nil
}

// move puts a timer at another place in the queue, or at none.
func (t *Timers) move(ctx context.Context, timer store.Item, place string) error {
	var changes []store.Change
	if timer.Version > 0 {
		changes = append(changes, store.Delete(store.Key{Partition: queuePartition, Sort: string(timer.Value)}, 1))
	}
	if place == "" {
		return t.store.Write(ctx, append(changes, store.Delete(timer.Key, timer.Version))...)
	}
	timer.Value = []byte(place)
	queued := store.Item{Key: store.Key{Partition: queuePartition, Sort: place}}
	return t.store.Write(ctx, append(changes, store.Put(timer), store.Put(queued))...)
}

// longestSleep bounds the lateness after the machine was suspended or its clock was set.
const longestSleep = time.Second

// Run calls fire for each timer that is due, until ctx ends. fire must not block.
func (t *Timers) Run(ctx context.Context, fire func(job string)) {
	for ctx.Err() == nil {
		sleep, err := t.fireDue(ctx, fire)
		if err != nil && ctx.Err() == nil {
			slog.Error("timers could not be read", "error", err)
		}
		select {
		case <-time.After(sleep):
		case <-t.changed:
		case <-ctx.Done():
		}
	}
}

func (t *Timers) fireDue(ctx context.Context, fire func(job string)) (sleep time.Duration, _ error) {
	page, err := t.store.Query(ctx, store.Query{Partition: queuePartition, Limit: 32})
	if err != nil || len(page.Items) == 0 {
		return longestSleep, err
	}
	for _, queued := range page.Items {
		digits, job, _ := strings.Cut(queued.Sort, "/")
		due, err := strconv.ParseInt(digits, 10, 64)
		if err != nil {
			return longestSleep, err
		}
		if wait := time.Until(time.UnixMilli(due)); wait > 0 {
			return min(wait, longestSleep), nil
		}
		fire(job)
		timer, err := t.get(ctx, job)
		if err == nil && string(timer.Value) == queued.Sort {
			err = t.move(ctx, timer, "")
		}
		if err != nil && !errors.Is(err, store.ErrConflict) {
			return longestSleep, err
		}
	}
	return 0, nil
}
