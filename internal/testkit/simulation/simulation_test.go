// Package simulation runs the real services through days of work and faults, on a virtual clock, and holds them to the promise.
//
// Users, agents, events and the sweep are goroutines, of which only one runs at a time. Each stops at every call to
// a port, and a seeded scheduler decides who goes on, how much later, and what goes wrong. So a seed is one
// interleaving with one set of faults, and gives the same run every time.
//
// Real here: planning, accepting, triggers, reconciling, callouts, the sweep, the records, quotas and the VOSpace.
// Modelled: the ports, the users, and the agent, which follows the protocol of package agent.
// Each call has a planner of its own, as on Lambda. How one process books several accepts together is left to the tests of races.
package simulation

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
)

var (
	first = flag.Uint64("first", 1, "the first seed")
	step  = flag.Uint64("step", 1, "how far apart the seeds are, so that several processes can share the work")
	jobs  = flag.Int("jobs", 1200, "run seeds until so many jobs have been accepted")
	trace = flag.String("trace", "", "print all that happens to the job with this ident")
)

// simulate runs one seed, and returns what happened in it.
func simulate(t *testing.T, seed uint64) (w *world) {
	cryptotest.SetGlobalRandom(t, seed)
	synctest.Test(t, func(t *testing.T) {
		w = newWorld(t, seed)
		w.run()
	})
	return w
}

func TestThePromiseHolds(t *testing.T) {
	total := map[string]int{}
	for seed := *first; total["accepted"] < *jobs && !t.Failed(); seed += *step {
		for what, count := range simulate(t, seed).counts {
			total[what] += count
		}
		total["seeds"]++
	}
	for _, what := range slices.Sorted(maps.Keys(total)) {
		t.Logf("%9d %s", total[what], what)
	}
	// A simulation in which nothing goes wrong, or nothing runs, would pass every check.
	for _, what := range []string{
		"crash", "throttled", "unacknowledged", "conflict", "event lost", "event late", "event doubled", "no capacity", "machine lost", "agent hung", "twin refused",
		"ended COMPLETED", "ended FAILED exit-code", "ended FAILED lost", "ended FAILED missed-start", "ended CANCELLED cancelled", "ended CANCELLED time-limit",
		"ended CANCELLED trigger", "ended CANCELLED not-triggered", "refused slot-gone", "refused over-quota", "refused offer-expired", "refused sibling-taken",
		"started by a trigger", "callout repeated", "file saved", "pool full", "quota full",
	} {
		if total[what] == 0 && !t.Failed() && total["seeds"] > 1 {
			t.Errorf("no seed had a case of %q", what)
		}
	}
}

func TestASeedGivesTheSameRunEveryTime(t *testing.T) {
	summary := func(seed uint64) string { w := simulate(t, seed); return fmt.Sprint(w.history.Sum64(), w.counts) }
	if once, again, other := summary(0), summary(0), summary(1); once != again || once == other {
		t.Errorf("got\n%s\n%s\nand for another seed\n%s", once, again, other)
	}
}
