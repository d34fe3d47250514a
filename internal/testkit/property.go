package testkit

import (
	"flag"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// Property checks a property on the same cases in every run, unless -rapid.seed picks others.
func Property(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	// The seed 0 is the flag's default, so nobody has chosen a seed.
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		if testing.Short() {
			// rapid runs a fifth of the cases under -short. Every tier is to run the same ones.
			cases *= 5
		}
		Check(t, flag.Set("rapid.seed", "1"))
		Check(t, flag.Set("rapid.checks", strconv.Itoa(cases)))
		defer func() { Check(t, flag.Set("rapid.seed", "0")) }()
	}
	// Without this flag, rapid writes each failing case to a file in the checkout.
	Check(t, flag.Set("rapid.nofailfile", "true"))
	rapid.Check(t, property)
}
