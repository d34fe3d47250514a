// Package testkit has the small helpers that most tests share: assertions, waiting, a manual clock, sample data,
// injected faults, and the marks that put a test in a tier. Larger fixtures are in the packages below it.
package testkit

import (
	"testing"
	"time"
)

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns value, and panics if err is not nil. It is for setting a test up.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// WaitTimeout is the longest that a test waits for anything. It is far longer than any wait should take,
// so that a busy machine does not fail a test.
const WaitTimeout = 90 * time.Second

// Eventually waits until done returns true, and ends the test if that takes longer than WaitTimeout.
// what completes the sentence "gave up waiting until ...".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	EventuallyEvery(t, 10*time.Millisecond, what, done)
}

// EventuallyEvery is Eventually with a chosen pause between checks. It is for checks that are costly.
func EventuallyEvery(t testing.TB, pause time.Duration, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(WaitTimeout)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
