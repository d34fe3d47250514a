package background_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
)

func serveFor(t *testing.T, worker background.Worker, d time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	worker.Serve(ctx)
}

func TestAnIdleWorkerRepeatsItsPeriodicTasksAndWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		logger := slog.New(slog.NewTextHandler(&log, nil))
		readOnly := testkit.FaultyStore{Store: &memstore.Store{}, Decide: func(changes []store.Change) testkit.Outcome {
			t.Errorf("the worker wrote %v", changes)
			return testkit.FailBefore
		}}
		runs := 0
		panicOnce := func(context.Context) error {
			runs++
			if runs == 1 {
				_, _ = panicInHandler()
			}
			return nil
		}

		serveFor(t, background.Worker{
			Log:      logger,
			Queues:   []*background.Queue{{Store: readOnly, Clock: time.Now, Log: logger, Partition: "tasks"}},
			Periodic: []background.Periodic{{Name: "probe", Interval: time.Second, Run: panicOnce}},
		}, 59500*time.Millisecond)
		testkit.Equal(t, "the runs", runs, 60)
		expectPanicInLog(t, log.String())
	})
}

func TestAWorkerRunsTheTasksThatAnEarlierProcessLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &memstore.Store{}
		log := slog.New(slog.DiscardHandler)
		earlier := &background.Queue{Store: db, Clock: time.Now, Log: log, Partition: "tasks"}
		testkit.Check(t, earlier.Enqueue(t.Context(), task))

		start := time.Now()
		var calls []time.Duration
		queue := &background.Queue{Store: db, Clock: time.Now, Log: log, Partition: "tasks"}
		queue.Handle("kind", func(context.Context, string) (background.Result, error) {
			calls = append(calls, time.Since(start))
			if len(calls) == 1 {
				return background.AgainAt(start.Add(20 * time.Minute)), nil
			}
			return background.Done(), nil
		})
		serveFor(t, background.Worker{Log: log, Queues: []*background.Queue{queue}}, time.Hour)
		testkit.Equal(t, "the times of the calls", calls, []time.Duration{0, 20 * time.Minute})
	})
}

func TestOneSweepRunsEverythingOnceAndReturnsTheFailures(t *testing.T) {
	q := newQueueWithTask(t)
	q.clock.Advance(time.Minute)
	var runs atomic.Int64
	fail := func(context.Context) error {
		runs.Add(1)
		return testkit.ErrInjected
	}
	worker := background.Worker{
		Log:      q.Log,
		Queues:   []*background.Queue{q.Queue},
		Periodic: []background.Periodic{{Name: "harvest", Run: fail}, {Name: "probe", Run: fail}},
	}

	if err := worker.Sweep(t.Context()); !errors.Is(err, testkit.ErrInjected) {
		t.Errorf("got %v, want the tasks' failure", err)
	}
	testkit.Equal(t, "the runs", runs.Load(), 2)
	testkit.Equal(t, "the wake-ups of Enqueue and of the sweep", q.delays, []time.Duration{0, 0})
}
