package testkit

import (
	"os"
	"testing"
)

// Slow leaves a test out of "make test-quick". It is for a test that starts other processes, or takes more than about a second.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is slow")
	}
}

// Outside leaves a test out of "make test-quick" and "make test". It is for a test that needs more than Go and a C compiler.
func Outside(t testing.TB) {
	t.Helper()
	Slow(t)
	if os.Getenv("EXECPLAN_TEST_OUTSIDE") == "skip" {
		t.Skip("this test needs outside tools")
	}
}
