package ratelimit_test

import (
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAMinutesAllowanceMayComeAtOnceAndThenRefills(t *testing.T) {
	var limiter ratelimit.Limiter
	now := testkit.NewClock().Now()
	for range 2 {
		testkit.Check(t, limiter.Check("vera", 2, "calls", now))
		testkit.Check(t, limiter.Take("vera", 2, "calls", now))
	}

	refusal := fault.RateLimited(30, "the limit is 2 calls a minute")
	testkit.Equal(t, "a third call", limiter.Take("vera", 2, "calls", now), refusal)
	testkit.Equal(t, "a check", limiter.Check("vera", 2, "calls", now), refusal)
	testkit.Equal(t, "another caller's call", limiter.Take("fritz", 2, "calls", now), nil)
	testkit.Equal(t, "a call after the wait", limiter.Take("vera", 2, "calls", now.Add(30*time.Second)), nil)
}

func TestAnIPv6CallerIsNamedByItsNetwork(t *testing.T) {
	for remote, want := range map[string]string{
		"192.0.2.7:4000":               "192.0.2.7/32",
		"[::ffff:192.0.2.7]:4000":      "192.0.2.7/32",
		"[2001:db8:1:2:3:4:5:6]:40000": "2001:db8:1:2::/64",
	} {
		testkit.Equal(t, remote, ratelimit.NetworkOf(remote), want)
	}
}
