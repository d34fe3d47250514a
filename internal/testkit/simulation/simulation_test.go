// Package simulation runs the real services through days of work and faults, on a virtual clock.
// It checks the planner's promise: an accepted offer is kept.
//
// Users, agents, events and the sweep are goroutines, and only one of them runs at a time. Each goroutine stops at every
// call to a port (the store, blobs, wake-ups, the runner, and the sender of callouts). A scheduler with a seeded source of
// random numbers then decides who goes on, how much later, and what goes wrong. So a seed stands for one interleaving
// with one set of faults, and gives the same run every time. Adding, removing or reordering a random draw changes
// what every seed does.
//
// These parts are the real code: planning, accepting, triggers, reconciling, callouts, the sweep, the records, quotas
// and the VOSpace. These parts are models: the ports, the users, and the agent, which follows the protocol of package agent.
//
// Each call gets a planner of its own, as on Lambda. So the simulation does not cover how one process books several
// accepts together. The tests of races cover that.
//
// To read the code, start with world.run. The checks are in the files whose names begin with "check".
package simulation

import (
	"flag"
	"maps"
	"slices"
	"testing"
	"testing/cryptotest"
	"testing/synctest"

	"github.com/execplan/execplan/internal/testkit"
)

var (
	firstSeed   = flag.Uint64("first", 1, "the first seed")
	seedStep    = flag.Uint64("step", 1, "how far apart the seeds are, so that several processes can share the work")
	minJobs     = flag.Int("jobs", 1200, "run seeds until so many jobs have been accepted")
	tracedIdent = flag.String("trace", "", "print all that happens to the job with this ident")
)

// requiredCases must each happen in some seed. A simulation in which nothing runs, or nothing goes wrong, would pass every check.
var requiredCases = []string{
	"crash", "throttled", "unacknowledged", "conflict",
	"event lost", "event late", "event doubled",
	"no capacity", "machine lost", "agent hung", "twin refused",
	"ended COMPLETED",
	"ended FAILED exit-code", "ended FAILED lost", "ended FAILED missed-start",
	"ended CANCELLED cancelled", "ended CANCELLED time-limit", "ended CANCELLED trigger", "ended CANCELLED not-triggered",
	"refused slot-gone", "refused over-quota", "refused offer-expired", "refused sibling-taken",
	"started by a trigger", "callout repeated", "file saved", "pool full", "quota full",
}

// summary is what happened in the run of one seed.
type summary struct {
	// historyHash is a hash of all calls to ports, in their order.
	historyHash uint64
	// counts says how often each notable case happened.
	counts map[string]int
}

func simulate(t *testing.T, seed uint64) summary {
	// The planner takes idents and tokens from crypto/rand, so that must be repeatable too.
	cryptotest.SetGlobalRandom(t, seed)

	var result summary
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, seed)
		w.run()
		result = summary{historyHash: w.history.Sum64(), counts: w.counts}
	})
	return result
}

func TestThePromiseHolds(t *testing.T) {
	testkit.Slow(t)
	totals := map[string]int{}
	for seed := *firstSeed; totals["accepted"] < *minJobs && !t.Failed(); seed += *seedStep {
		for name, count := range simulate(t, seed).counts {
			totals[name] += count
		}
		totals["seeds"]++
	}
	for _, name := range slices.Sorted(maps.Keys(totals)) {
		t.Logf("%9d %s", totals[name], name)
	}

	// A single seed leaves some kinds of fault out, and a failure cuts the run short.
	if t.Failed() || totals["seeds"] <= 1 {
		return
	}
	for _, name := range requiredCases {
		if totals[name] == 0 {
			t.Errorf("no seed had a case of %q", name)
		}
	}
}

func TestASeedGivesTheSameRunEveryTime(t *testing.T) {
	testkit.Slow(t)
	firstRun := simulate(t, 0)
	testkit.Equal(t, "the second run of seed 0", simulate(t, 0), firstRun)

	if simulate(t, 1).historyHash == firstRun.historyHash {
		t.Error("seeds 0 and 1 gave the same run")
	}
}
