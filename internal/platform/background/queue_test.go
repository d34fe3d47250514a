package background_test

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/testkit"
)

// manualQueue is a queue that processes share. Its wake-ups are only recorded, and the test calls Run itself.
type manualQueue struct {
	*background.Queue
	t     *testing.T
	clock *testkit.Clock
	log   strings.Builder
	// delays are those of the wake-ups that the queue has sent.
	delays []time.Duration
	// handler is what the task does, and runs counts its calls.
	handler func() (background.Result, error)
	runs    int
}

const task = "kind/a"

func finish() (background.Result, error) {
	return background.Done(), nil
}

func openStore(t *testing.T) store.Store {
	db := testkit.Must(bolt.Open(filepath.Join(t.TempDir(), "db")))
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	return db
}

func newEmptyQueue(t *testing.T) *manualQueue {
	q := &manualQueue{t: t, clock: testkit.NewClock(), handler: finish}
	q.Queue = &background.Queue{
		Store:     openStore(t),
		Clock:     q.clock.Now,
		Log:       slog.New(slog.NewTextHandler(&q.log, nil)),
		Partition: "errands",
		Wake: func(_ context.Context, _ string, delay time.Duration) error {
			q.delays = append(q.delays, delay)
			return nil
		},
	}
	q.Handle("kind", func(context.Context, string) (background.Result, error) {
		q.runs++
		return q.handler()
	})
	return q
}

func newQueueWithTask(t *testing.T) *manualQueue {
	q := newEmptyQueue(t)
	testkit.Check(t, q.Enqueue(t.Context(), task))
	return q
}

// runAfter lets time pass, runs the task, and checks how often the handler has been called in all.
func (q *manualQueue) runAfter(d time.Duration, wantRuns int) {
	q.t.Helper()
	q.clock.Advance(d)
	testkit.Check(q.t, q.Run(q.t.Context(), task))
	if q.runs != wantRuns {
		q.t.Fatalf("after %s: got %d runs, want %d", d, q.runs, wantRuns)
	}
}

func TestAMarkDuringAPassEarnsAnotherAndNoTwoOverlap(t *testing.T) {
	q := newQueueWithTask(t)
	q.handler = func() (background.Result, error) {
		q.handler = finish
		testkit.Check(t, q.Enqueue(t.Context(), task))
		q.runAfter(0, 1)
		return background.Done(), nil
	}
	q.runAfter(0, 1)
	q.runAfter(0, 2)
	q.runAfter(time.Hour, 2)
}

func TestAPassThatDiesIsTakenOverOnceItsLeaseHasRunOut(t *testing.T) {
	q := newQueueWithTask(t)
	healthy := q.Store
	q.handler = func() (background.Result, error) {
		q.Store = testkit.FaultyStore{Store: healthy, Decide: func([]store.Change) testkit.Outcome { return testkit.FailBefore }}
		return background.Done(), nil
	}
	if err := q.Run(t.Context(), task); !errors.Is(err, testkit.ErrInjected) {
		t.Fatalf("got %v, want the store's failure", err)
	}

	q.Store = healthy
	q.handler = finish
	q.delays = nil
	q.runAfter(29*time.Second, 1)
	testkit.Check(t, q.Sweep(t.Context(), 0))
	q.clock.Advance(2 * time.Second)
	testkit.Check(t, q.Sweep(t.Context(), 0))
	testkit.Equal(t, "the wake-ups once the lease is over", q.delays, []time.Duration{0})
	q.runAfter(0, 2)
}

func TestFailuresAreTriedAgainAtGrowingIntervals(t *testing.T) {
	q := newQueueWithTask(t)
	q.handler = func() (background.Result, error) { return background.Result{}, testkit.ErrInjected }
	for runs := range 11 {
		delay := q.delays[len(q.delays)-1]
		if runs > 0 {
			q.runAfter(delay/2, runs)
		}
		q.runAfter(delay-delay/2, runs+1)
	}

	var want []time.Duration
	for _, seconds := range []time.Duration{0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300} {
		want = append(want, seconds*time.Second)
	}
	testkit.Equal(t, "the delays", q.delays, want)
}

func TestWhatIsDueInDaysIsLeftAloneUntilThen(t *testing.T) {
	q := newQueueWithTask(t)
	q.handler = func() (background.Result, error) { return background.AgainAt(q.clock.Now().Add(48 * time.Hour)), nil }
	q.runAfter(0, 1)
	for _, wantRuns := range []int{1, 2} {
		q.clock.Advance(25 * time.Hour)
		testkit.Check(t, q.Sweep(t.Context(), 0))
		q.runAfter(0, wantRuns)
	}
}

func panicInHandler() (background.Result, error) {
	panic("out of range")
}

func expectPanicInLog(t *testing.T, log string) {
	t.Helper()
	for _, want := range []string{"level=ERROR", "out of range", "background_test.panicInHandler"} {
		if !strings.Contains(log, want) {
			t.Errorf("the log lacks %q:\n%s", want, log)
		}
	}
}

func TestAPanicIsLoggedWithItsStackAndCountsAsAFailure(t *testing.T) {
	q := newQueueWithTask(t)
	q.handler = panicInHandler
	q.runAfter(0, 1)
	q.runAfter(time.Second, 2)
	testkit.Equal(t, "the delays", q.delays, []time.Duration{0, time.Second, 2 * time.Second})
	expectPanicInLog(t, q.log.String())

	q.handler = finish
	q.runAfter(2*time.Second, 3)
	testkit.Equal(t, "the tasks that are left", testkit.Must(q.Tasks(t.Context())), nil)
}

func TestAnInterruptedHandlerHasNotFailed(t *testing.T) {
	q := newQueueWithTask(t)
	ctx, cancel := context.WithCancel(t.Context())
	q.handler = func() (background.Result, error) {
		cancel()
		return background.Result{}, ctx.Err()
	}
	testkit.Check(t, q.Run(ctx, task))
	testkit.Equal(t, "the delays", q.delays, []time.Duration{0, 0})
	testkit.Equal(t, "the log", q.log.String(), "")
}

// The items are in the form that release 137cd3b stores. The clock starts at 2027-01-04T12:00:00Z.
func TestTasksOfTheFirstReleaseAreStillRun(t *testing.T) {
	q := newEmptyQueue(t)
	const leased = `{"format":1,"record":{"due":"2027-01-04T11:59:00Z","marks":2,"failures":3,` +
		`"holder":"A","until":"2027-01-04T12:00:20Z"}}`
	testkit.Check(t, q.Store.Write(t.Context(),
		store.Put(store.Item{Key: store.Key{Partition: "errands", Sort: task}, Value: []byte(leased)}),
		store.Put(store.Item{Key: store.Key{Partition: "errands/later", Sort: "001799150400000/kind/b"}}),
	))
	testkit.Equal(t, "the tasks", testkit.Must(q.Tasks(t.Context())), []string{task, "kind/b"})

	q.handler = func() (background.Result, error) { return background.Result{}, testkit.ErrInjected }
	q.runAfter(19*time.Second, 0)
	q.runAfter(time.Second, 1)
	stored := testkit.Must(q.Store.Get(t.Context(), store.Key{Partition: "errands", Sort: task}))[0]
	const want = `{"format":1,"record":{"due":"2027-01-04T12:00:28Z","marks":2,"failures":4}}` + "\n"
	testkit.Equal(t, "the task after its fourth failure", string(stored.Value), want)

	q.handler = finish
	q.runAfter(24*time.Hour, 2)
	testkit.Check(t, q.Sweep(t.Context(), 0))
	testkit.Check(t, q.Run(t.Context(), "kind/b"))
	testkit.Equal(t, "the runs", q.runs, 3)
	testkit.Equal(t, "the tasks that are left", testkit.Must(q.Tasks(t.Context())), nil)
}
