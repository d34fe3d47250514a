// Package waketest is the conformance suite of the wake-up port.
package waketest

import (
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/wake"
	"github.com/execplan/execplan/internal/testkit"
)

// Run holds an adapter to the contract. open returns a scheduler that calls fire, and
// soon is a delay that is long enough to change a wake-up before it is due.
func Run(t *testing.T, soon time.Duration, open func(t *testing.T, fire func(job string)) wake.Scheduler) {
	var fired sync.Map
	scheduler := open(t, func(job string) { fired.LoadOrStore(job, time.Now()) })
	set := func(job string, at time.Time) { testkit.Check(t, scheduler.Set(t.Context(), job, at)) }

	now := time.Now()
	due, last := now.Add(soon), now.Add(soon+soon/2)
	set("past", now.Add(-time.Hour))
	set("plain", due)
	set("twice", due)
	set("twice", due)
	set("advanced", now.Add(time.Hour))
	set("advanced", due)
	set("far", now.Add(400*24*time.Hour))
	set("cleared", now.Add(time.Hour))
	testkit.Check(t, scheduler.Clear(t.Context(), "cleared"))
	testkit.Check(t, scheduler.Clear(t.Context(), "never-set"))
	set("last", last)

	for job, notBefore := range map[string]time.Time{"past": now, "plain": due, "twice": due, "advanced": due, "last": last} {
		testkit.Eventually(t, job+" is woken", func() bool { _, ok := fired.Load(job); return ok })
		if at, _ := fired.Load(job); at.(time.Time).Before(notBefore) {
			t.Errorf("%s: woken at %v, before %v", job, at, notBefore)
		}
	}
	for _, job := range []string{"far", "cleared", "never-set"} {
		if at, ok := fired.Load(job); ok {
			t.Errorf("%s: woken at %v, want no wake-up", job, at)
		}
	}

	fired.Delete("plain")
	set("plain", time.Now().Add(soon/2))
	testkit.Eventually(t, "a job is woken a second time", func() bool { _, ok := fired.Load("plain"); return ok })
}
