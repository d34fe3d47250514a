// Package waketest is the conformance suite of the wake-up port. Every adapter's tests run it.
package waketest

import (
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/wake"
	"github.com/execplan/execplan/internal/testkit"
)

// Run checks that an adapter keeps the contract of wake.Scheduler. open returns a scheduler that calls fire for each
// wake-up. The test sets most wake-ups shortDelay ahead, so that must be long enough to change a wake-up before it is due.
func Run(t *testing.T, shortDelay time.Duration, open func(t *testing.T, fire func(job string)) wake.Scheduler) {
	var log wakeLog
	scheduler := open(t, log.record)
	set := func(job string, at time.Time) { testkit.Check(t, scheduler.Set(t.Context(), job, at)) }

	now := time.Now()
	due := now.Add(shortDelay)
	last := due.Add(shortDelay / 2)
	set("past", now.Add(-time.Hour))
	set("plain", due)
	set("twice", due)
	set("twice", due)
	set("advanced", now.Add(time.Hour))
	set("advanced", due) // This moves the wake-up to an earlier time.
	set("far", now.Add(400*24*time.Hour))
	set("cleared", now.Add(time.Hour))
	testkit.Check(t, scheduler.Clear(t.Context(), "cleared"))
	testkit.Check(t, scheduler.Clear(t.Context(), "never-set"))
	set("last", last)

	earliestTimes := map[string]time.Time{"past": now, "plain": due, "twice": due, "advanced": due, "last": last}
	for job, earliest := range earliestTimes {
		testkit.Eventually(t, job+" is woken", func() bool { return log.has(job) })
		if at := log.firstTime(job); at.Before(earliest) {
			t.Errorf("%s: woken at %v, before %v", job, at, earliest)
		}
	}
	for _, job := range []string{"far", "cleared", "never-set"} {
		if log.has(job) {
			t.Errorf("%s: woken at %v, want no wake-up", job, log.firstTime(job))
		}
	}

	log.forget("plain")
	set("plain", time.Now().Add(shortDelay/2))
	testkit.Eventually(t, "a job is woken a second time", func() bool { return log.has("plain") })
}

// wakeLog records when each job was first woken.
type wakeLog struct {
	timeByJob sync.Map
}

func (l *wakeLog) record(job string) {
	l.timeByJob.LoadOrStore(job, time.Now())
}

func (l *wakeLog) forget(job string) {
	l.timeByJob.Delete(job)
}

func (l *wakeLog) has(job string) bool {
	_, found := l.timeByJob.Load(job)
	return found
}

// firstTime may be called only for a job that has been woken.
func (l *wakeLog) firstTime(job string) time.Time {
	at, _ := l.timeByJob.Load(job)
	return at.(time.Time)
}
