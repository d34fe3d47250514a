package background_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// testBacklog is a backlog whose tasks are names.
type testBacklog struct {
	background.Backlog[string]
	t     *testing.T
	clock *testkit.Clock
	log   strings.Builder
}

func newBacklog(t *testing.T) *testBacklog {
	b := &testBacklog{t: t, clock: testkit.NewClock()}
	b.Backlog = background.Backlog[string]{
		Store:     openStore(t),
		Clock:     b.clock.Now,
		Log:       slog.New(slog.NewTextHandler(&b.log, nil)),
		Partition: "backlog",
	}
	return b
}

func (b *testBacklog) add(name string) store.Key {
	key := b.NewKey(b.clock.Now())
	testkit.Check(b.t, b.Store.Write(b.t.Context(), store.PutRecord(store.Item{Key: key}, name)))
	return key
}

func (b *testBacklog) count() int {
	page := testkit.Must(b.Store.Query(b.t.Context(), store.Query{Partition: b.Partition, Limit: 100}))
	return len(page.Items)
}

func TestABacklogRunsAddedTasksAtOnceAndPostponedTasksWhenTheyAreDue(t *testing.T) {
	b := newBacklog(t)
	tomorrow := b.clock.Now().Add(24 * time.Hour)
	var calls []string
	b.Handler = func(_ context.Context, name string) (background.Result, []store.Key, error) {
		calls = append(calls, name)
		switch len(calls) {
		case 1:
			return background.AgainAt(b.clock.Now()), nil, nil
		case 2:
			return background.AgainAt(tomorrow), []store.Key{b.add("child")}, nil
		default:
			return background.Done(), nil, nil
		}
	}

	testkit.Check(t, b.Run(t.Context(), []store.Key{b.add("parent")}, time.Minute))
	b.clock.Advance(24*time.Hour - time.Millisecond)
	testkit.Check(t, b.Sweep(t.Context(), time.Minute))
	testkit.Equal(t, "the calls of the first day", calls, []string{"parent", "parent", "child"})

	b.clock.Advance(time.Millisecond)
	testkit.Check(t, b.Sweep(t.Context(), time.Minute))
	testkit.Equal(t, "all calls", calls, []string{"parent", "parent", "child", "parent"})
	testkit.Equal(t, "the tasks that are left", b.count(), 0)
}

func TestATaskThatTwoProcessesPostponeIsStoredOnce(t *testing.T) {
	b := newBacklog(t)
	b.add("task")
	calls := 0
	b.Handler = func(ctx context.Context, _ string) (background.Result, []store.Key, error) {
		calls++
		if calls == 1 {
			testkit.Check(t, b.Sweep(ctx, time.Minute))
		}
		return background.AgainAt(b.clock.Now().Add(time.Hour)), nil, nil
	}
	testkit.Check(t, b.Sweep(t.Context(), time.Minute))
	testkit.Equal(t, "the calls", calls, 2)
	testkit.Equal(t, "the tasks that are left", b.count(), 1)
}

func TestAPanicInABacklogKeepsItsTaskAndStopsNoOther(t *testing.T) {
	b := newBacklog(t)
	b.add("bad")
	b.add("good")
	b.Handler = func(_ context.Context, name string) (background.Result, []store.Key, error) {
		if name == "bad" {
			_, _ = panicInHandler()
		}
		return background.Done(), nil, nil
	}
	if err := b.Sweep(t.Context(), time.Minute); err == nil {
		t.Error("the sweep reported no failure")
	}
	expectPanicInLog(t, b.log.String())
	testkit.Equal(t, "the tasks that are left", b.count(), 1)
}
