package simulation

import (
	"context"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/platform/store/memstore"
)

const (
	userCount    = 12
	sessionCount = 300
	// busyPeriod is the time during which users arrive.
	busyPeriod = 3 * time.Hour
	// faultPeriod is the time during which faults happen. After it, the planner must finish all that is left.
	faultPeriod = busyPeriod + time.Hour
	// sweepPeriod is the time during which the sweep runs. It is enough for every job to end and be deleted.
	sweepPeriod = busyPeriod + retention + 18*time.Hour
	// maxRunTime ends a run in which something never stops.
	maxRunTime = sweepPeriod + 48*time.Hour

	logTimeFormat = "Jan 2 15:04:05.000"
)

// world is the whole state of one run.
type world struct {
	scheduler
	observations

	t    *testing.T
	seed uint64
	// counts says how often each notable case has happened.
	counts map[string]int

	faults faultRates
	// skewLimit is the most that a clock is off in this run.
	skewLimit time.Duration
	// outageEnds says until when a pool has no capacity, or a receiver of callouts is down. Its keys are their names.
	outageEnds map[string]time.Time

	catalogue catalogue.Catalogue
	seal      *seal.Box
	store     memstore.Store
	blobs     memblob.Blobs
	tasks     map[runner.ID]*task
	// wakeUps maps each job that has a wake-up to a number that identifies its latest wake-up.
	wakeUps map[string]int
}

func newWorld(t *testing.T, seed uint64) *world {
	// With these days and hours most runs cross midnight, and some cross the end of a month.
	day := 28 + int(seed%4)
	hour := 19 + int(seed%5)

	w := &world{
		scheduler: scheduler{
			random:  rand.New(rand.NewPCG(seed, 0)),
			history: fnv.New64a(),
			now:     time.Date(2027, time.January, day, hour, 0, 0, 0, time.UTC),
		},
		observations: newObservations(),
		t:            t,
		seed:         seed,
		counts:       map[string]int{},
		outageEnds:   map[string]time.Time{},
		catalogue:    newCatalogue(),
		seal:         &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte("the simulation's key"), nil }},
		tasks:        map[runner.ID]*task{},
		wakeUps:      map[string]int{},
	}
	w.faults = w.randomFaultRates()
	w.skewLimit = w.upTo(maxSkew)
	return w
}

// run schedules the users, the outages and the sweep. It then runs steps until none is left, and checks the final state.
func (w *world) run() {
	start := w.now
	for range sessionCount {
		w.spawn(w.upTo(busyPeriod), userSession)
	}
	w.scheduleOutages()
	w.after(faultPeriod, func() { w.faults = faultRates{} })
	w.sweepUntil(start.Add(sweepPeriod))

	for len(w.queue) > 0 {
		w.runNextStep()
		if w.now.Sub(start) > maxRunTime {
			w.t.Fatalf("seed %d does not come to rest", w.seed)
		}
	}
	w.checkFinalState()
}

// scheduleOutages gives each pool, and one of the receivers of callouts, a chance of being down for a while.
func (w *world) scheduleOutages() {
	for _, name := range []string{machinePool, cloudPool, gpuPool, unreliableReceiver} {
		if !w.chance(w.faults.noCapacity * 4) {
			continue
		}
		w.after(w.upTo(busyPeriod), func() {
			w.outageEnds[name] = w.now.Add(w.upTo(40 * time.Minute))
		})
	}
}

// sweepUntil starts a sweep now, and repeats that every minute until end.
func (w *world) sweepUntil(end time.Time) {
	interval := time.Minute

	// After the last job, days pass before the last records are deleted. Hourly sweeps get through those days quickly.
	isIdle := w.activeBookings == 0 && len(w.tasks) == 0
	if isIdle && w.faults == (faultRates{}) {
		interval = time.Hour
		// Like DynamoDB, the store removes expired items some time after they expire.
		w.store.Expire(w.now.Add(-w.upTo(2 * time.Hour)))
	}

	w.spawn(0, sweep)
	if w.now.Before(end) {
		w.after(interval, func() { w.sweepUntil(end) })
	}
}

// fail reports a broken rule, and says how to repeat the run. The run goes on.
func (w *world) fail(format string, args ...any) {
	command := fmt.Sprintf("go test ./internal/testkit/simulation -run Promise -jobs 1 -first %d", w.seed)
	w.t.Errorf("seed %d, at %s: %s\nTo run it again: %s", w.seed, w.now.Format(logTimeFormat), fmt.Sprintf(format, args...), command)
}

// trace logs a line about a job, if the flag -trace names that job.
func (w *world) trace(ident, format string, args ...any) {
	if ident == *tracedIdent {
		w.t.Log(w.now.Format(logTimeFormat), fmt.Sprintf(format, args...))
	}
}
