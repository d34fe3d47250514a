package quota_test

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

func TestLaterRulesOverrideEarlierOnes(t *testing.T) {
	const configText = `
signin: {htpasswd: x}
policy: [{cores: 1, monthly: 5}, {group: survey, cores: 8}, {user: vera, monthly: unlimited}]`
	policy := testkit.Must(config.Read([]byte(configText))).Policy

	for _, c := range []struct {
		subject        string
		groups         []string
		cores, monthly float64
	}{
		{subject: "ada", groups: []string{"other"}, cores: 1, monthly: 5},
		{subject: "ada", groups: []string{"other", "survey"}, cores: 8, monthly: 5},
		{subject: "vera", groups: []string{"survey"}, cores: 8, monthly: math.Inf(1)},
	} {
		limits := policy.LimitsFor(identity.Identity{Issuer: "htpasswd", Subject: c.subject, Groups: c.groups})
		if limits.Cores != c.cores || limits.Monthly != c.monthly {
			t.Errorf("got the limits %+v, want %+v", limits, c)
		}
	}
}

func TestABudgetCanBeSpentToItsLastUnit(t *testing.T) {
	testkit.Property(t, 200, func(t *rapid.T) {
		var spent quota.Budget
		limit := quota.Money(rapid.IntRange(1, 100).Draw(t, "limit"))
		for spent.Total() < limit {
			amount := quota.Money(rapid.IntRange(1, int(limit-spent.Total())).Draw(t, "amount"))
			firstShard := rapid.IntRange(0, 7).Draw(t, "first")

			shares := spent.Spread(amount, limit, firstShard)
			if shares.Total() != amount {
				t.Fatalf("%d was spread as %v", amount, shares)
			}
			for i, share := range shares {
				spent[i] += share
			}
		}
		if extra := spent.Spread(1, limit, 0); extra.Total() != 0 {
			t.Fatalf("the shards %v have room beyond the limit", spent)
		}
	})
}
