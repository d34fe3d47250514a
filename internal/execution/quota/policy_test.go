package quota_test

import (
	"testing"

	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

var (
	machineUser = identity.Identity{Subject: identity.Local}
	anonymous   = identity.Identity{Subject: "anonymous"}
	vera        = identity.Identity{Issuer: "https://sso.example.org", Subject: "vera", Groups: []string{"survey", "staff"}}
)

func noLimits() quota.Limits {
	return quota.Limits{
		Cores:        quota.Unlimited,
		Accelerators: quota.Unlimited,
		Waiting:      quota.Unlimited,
		Monthly:      quota.Unlimited,
		Storage:      quota.Unlimited,
		Rate:         quota.Unlimited,
	}
}

func setCores(cores float64) func(*quota.Limits) {
	return func(limits *quota.Limits) { limits.Cores = cores }
}

func TestTheLimitsWhenThereAreNoRules(t *testing.T) {
	var policy quota.Policy

	want := noLimits()
	testkit.Equal(t, "the limits of the machine's own user", policy.LimitsFor(machineUser), want)

	want.Storage = 250
	testkit.Equal(t, "the limits of a user who has not signed in", policy.LimitsFor(anonymous), want)

	want.Waiting = 100
	want.Rate = 1200
	testkit.Equal(t, "the limits of a user who has signed in", policy.LimitsFor(vera), want)

	namesake := identity.Identity{Issuer: vera.Issuer, Subject: identity.Local}
	testkit.Equal(t, "the limits of a signed-in user who is called local", policy.LimitsFor(namesake), want)
}

func TestARuleAppliesOnlyIfAllThatItNamesMatches(t *testing.T) {
	for _, test := range []struct {
		rule    quota.Rule
		applies bool
	}{
		{quota.Rule{}, true},
		{quota.Rule{Issuer: vera.Issuer}, true},
		{quota.Rule{User: "vera"}, true},
		{quota.Rule{Group: "staff"}, true},
		{quota.Rule{Issuer: vera.Issuer, User: "vera", Group: "survey"}, true},

		{quota.Rule{Issuer: "https://other.example.org"}, false},
		{quota.Rule{User: "Vera"}, false},
		{quota.Rule{User: "staff"}, false},
		{quota.Rule{Group: "students"}, false},
		{quota.Rule{Issuer: "https://other.example.org", User: "vera"}, false},
		{quota.Rule{User: "vera", Group: "students"}, false},
		{quota.Rule{User: "fritz", Group: "staff"}, false},
	} {
		test.rule.Changes = []func(*quota.Limits){setCores(8)}
		limits := quota.Policy{Rules: []quota.Rule{test.rule}}.LimitsFor(vera)
		if applied := limits.Cores == 8; applied != test.applies {
			t.Errorf("%+v: got %g cores, want the rule to apply: %v", test.rule, limits.Cores, test.applies)
		}
	}
}

func TestALaterRuleOverridesOnlyWhatItSets(t *testing.T) {
	setMonthly := func(limits *quota.Limits) { limits.Monthly = 50 }
	policy := quota.Policy{Rules: []quota.Rule{
		{User: "vera", Changes: []func(*quota.Limits){setCores(64), setMonthly}},
		{Group: "staff", Changes: []func(*quota.Limits){setCores(16)}},
		{Group: "students", Changes: []func(*quota.Limits){setCores(2)}},
	}}

	want := quota.Limits{
		Cores:        16,
		Accelerators: quota.Unlimited,
		Waiting:      100,
		Monthly:      50,
		Storage:      250,
		Rate:         1200,
	}
	testkit.Equal(t, "the limits", policy.LimitsFor(vera), want)
}

func TestALedgerIsKeptForSignedInUsersOrWhenThereAreRules(t *testing.T) {
	withRule := quota.Policy{Rules: []quota.Rule{{User: "fritz"}}}
	withBudget := quota.Policy{Budget: new(100.0)}

	testkit.Equal(t, "a signed-in user with no rules", quota.Policy{}.KeepsLedger(vera), true)
	testkit.Equal(t, "the machine's user with no rules", quota.Policy{}.KeepsLedger(machineUser), false)
	testkit.Equal(t, "the machine's user with only a budget", withBudget.KeepsLedger(machineUser), false)
	testkit.Equal(t, "the machine's user with a rule", withRule.KeepsLedger(machineUser), true)
}

func TestStorageInBytes(t *testing.T) {
	for gib, want := range map[float64]int64{0: 0, 0.5: 536_870_912, 250: 268_435_456_000, quota.Unlimited: quota.NoStorageLimit} {
		testkit.Equal(t, "the bytes", quota.Limits{Storage: gib}.StorageBytes(), want)
	}
}
