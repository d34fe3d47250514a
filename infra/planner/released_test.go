package planner_test

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// The files in testdata/released list facts about the last release, one to a line. Each fact must stay true.
// To make the lists of a new release, check it out and run "go test ./infra/planner -run Release -write-released".
var writeReleased = flag.Bool("write-released", false, "write the lists in testdata/released from this checkout")

// checkReleased fails the test for each fact in a released list that is not among the present facts.
func checkReleased(t *testing.T, file string, facts []string) {
	t.Helper()
	if *writeReleased {
		text := strings.Join(slices.Sorted(slices.Values(facts)), "\n") + "\n"
		testkit.Check(t, os.WriteFile(testkit.RepoPath("testdata", "released", file), []byte(text), 0o644))
	}

	for _, fact := range lostFacts(t, file, facts) {
		t.Errorf("this was true of the release, and is no longer true: %s", fact)
	}
}

// lostFacts returns the facts in a released list that are not among the present facts.
func lostFacts(t *testing.T, file string, facts []string) []string {
	t.Helper()
	text, err := os.ReadFile(testkit.RepoPath("testdata", "released", file))
	testkit.Check(t, err)

	released := strings.Split(strings.TrimSpace(string(text)), "\n")
	return slices.DeleteFunc(released, func(fact string) bool { return slices.Contains(facts, fact) })
}

// expectLoss checks that a change is noticed: one of the lost facts must contain the wanted text.
func expectLoss(t *testing.T, lost []string, want string) {
	t.Helper()
	if !strings.Contains(strings.Join(lost, "\n"), want) {
		t.Errorf("got the lost facts %q, want one with %q", lost, want)
	}
}
