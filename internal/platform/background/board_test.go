package background_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/testkit"
)

// trial is a shared board whose nudges arrive only when the test says so.
type trial struct {
	*background.Queue
	t      *testing.T
	clock  *testkit.Clock
	nudges []time.Duration
	passes int
	pass   func() error
}

const topic = "kind/a"

func newTrial(t *testing.T) *trial {
	db := testkit.Must(bolt.Open(filepath.Join(t.TempDir(), "db")))
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	tr := &trial{t: t, clock: testkit.NewClock(), pass: func() error { return nil }}
	tr.Queue = &background.Queue{
		Store: db, Clock: tr.clock.Now, Log: slog.New(slog.DiscardHandler),
		Passes: map[string]background.Pass{"kind": func(context.Context, string) error { tr.passes++; return tr.pass() }},
		Nudge: func(_ context.Context, _ string, delay time.Duration) error {
			tr.nudges = append(tr.nudges, delay)
			return nil
		},
	}
	testkit.Check(t, tr.Mark(t.Context(), topic))
	return tr
}

// after lets time pass, runs the topic, and checks how many passes there have been in all.
func (tr *trial) after(d time.Duration, passes int) {
	tr.t.Helper()
	tr.clock.Advance(d)
	if testkit.Check(tr.t, tr.Run(tr.t.Context(), topic)); tr.passes != passes {
		tr.t.Fatalf("after %s: got %d passes, want %d", d, tr.passes, passes)
	}
}

func TestAMarkDuringAPassEarnsAnotherAndNoTwoOverlap(t *testing.T) {
	tr := newTrial(t)
	tr.pass = func() error {
		tr.pass = func() error { return nil }
		testkit.Check(t, tr.Mark(t.Context(), topic))
		tr.after(0, 1)
		return nil
	}
	tr.after(0, 1)
	tr.after(0, 2)
	tr.after(time.Hour, 2)
}

func TestAPassThatDiesIsTakenOverOnceItsLeaseHasRunOut(t *testing.T) {
	tr := newTrial(t)
	alive := tr.Store
	tr.pass = func() error {
		tr.Store = testkit.FaultyStore{Store: alive, Fate: func([]store.Change) testkit.Fate { return testkit.Refused }}
		return nil
	}
	if err := tr.Run(t.Context(), topic); !errors.Is(err, testkit.ErrInjected) {
		t.Fatal(err)
	}
	tr.Store, tr.pass, tr.nudges = alive, func() error { return nil }, nil
	tr.after(29*time.Second, 1)
	testkit.Check(t, tr.Sweep(t.Context(), 0))
	tr.clock.Advance(2 * time.Second)
	if testkit.Check(t, tr.Sweep(t.Context(), 0)); len(tr.nudges) != 1 {
		t.Errorf("got the nudges %v, want one once the lease is over", tr.nudges)
	}
	tr.after(0, 2)
}

func TestFailuresAreTriedAgainAtGrowingIntervals(t *testing.T) {
	tr := newTrial(t)
	tr.pass = func() error { return testkit.ErrInjected }
	for n := range 11 {
		wait := tr.nudges[len(tr.nudges)-1]
		if n > 0 {
			tr.after(wait/2, n)
		}
		tr.after(wait-wait/2, n+1)
	}
	if got := fmt.Sprint(tr.nudges); got != "[0s 1s 2s 4s 8s 16s 32s 1m4s 2m8s 4m16s 5m0s 5m0s]" {
		t.Errorf("got %s", got)
	}
}

func TestWhatIsDueInDaysIsLeftAloneUntilThen(t *testing.T) {
	tr := newTrial(t)
	tr.pass = func() error { return background.Later(tr.clock.Now().Add(48 * time.Hour)) }
	tr.after(0, 1)
	for _, passes := range []int{1, 2} {
		tr.clock.Advance(25 * time.Hour)
		testkit.Check(t, tr.Sweep(t.Context(), 0))
		tr.after(0, passes)
	}
}
