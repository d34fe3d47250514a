package timers_test

import (
	"context"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/platform/wake"
	"github.com/execplan/execplan/internal/platform/wake/timers"
	"github.com/execplan/execplan/internal/platform/wake/waketest"
	"github.com/execplan/execplan/internal/testkit"
)

// mustRun opens the store at path, and runs its timers until the test ends.
func mustRun(t *testing.T, path string, fire func(string)) *timers.Timers {
	s := testkit.Must(bolt.Open(path))
	scheduler := timers.New(s)
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { scheduler.Run(ctx, fire) })
	t.Cleanup(func() {
		stop()
		running.Wait()
		testkit.Check(t, s.Close())
	})
	return scheduler
}

func TestConformance(t *testing.T) {
	testkit.Slow(t)
	waketest.Run(t, 500*time.Millisecond, func(t *testing.T, fire func(string)) wake.Scheduler {
		return mustRun(t, filepath.Join(t.TempDir(), "db"), fire)
	})
}

func TestTimersSurviveARestart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	s := testkit.Must(bolt.Open(path))
	beforeRestart := timers.New(s)
	for _, job := range []string{"cleared", "postponed", "kept"} {
		testkit.Check(t, beforeRestart.Set(t.Context(), job, time.Now()))
	}
	testkit.Check(t, beforeRestart.Clear(t.Context(), "cleared"))
	testkit.Check(t, beforeRestart.Set(t.Context(), "postponed", time.Now().Add(time.Hour)))
	testkit.Check(t, s.Close())

	fired := make(chan string, 10)
	mustRun(t, path, func(job string) { fired <- job })
	if got := <-fired; got != "kept" {
		t.Errorf("got %q first, want the one timer that was left due", got)
	}
}
