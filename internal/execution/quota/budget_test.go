package quota_test

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAnAmountFillsShardsInTurn(t *testing.T) {
	for _, test := range []struct {
		name          string
		spent         quota.Budget
		amount, limit quota.Money
		first         int
		want          quota.Budget
	}{
		{name: "nothing", amount: 0, limit: 800},
		{name: "an amount that fits one shard", amount: 100, limit: 800, first: 2, want: quota.Budget{2: 100}},
		{name: "a first index past the end", amount: 30, limit: 800, first: 19, want: quota.Budget{3: 30}},
		{name: "a nearly full shard", spent: quota.Budget{2: 90}, amount: 30, limit: 800, first: 2, want: quota.Budget{2: 10, 3: 20}},
		{name: "going round the end", amount: 250, limit: 800, first: 7, want: quota.Budget{7: 100, 0: 100, 1: 50}},
		{name: "a shard above a lowered limit", spent: quota.Budget{0: 300}, amount: 40, limit: 800, want: quota.Budget{1: 40}},
		{name: "a limit with a remainder", amount: 19, limit: 19, want: quota.Budget{2, 2, 2, 2, 2, 3, 3, 3}},
		{name: "a limit below the number of shards", amount: 1, limit: 1, want: quota.Budget{7: 1}},
	} {
		testkit.Equal(t, test.name, test.spent.Spread(test.amount, test.limit, test.first), test.want)
	}
}

func TestTheWholeLimitCanBeSpentAndNoShardPassesItsPart(t *testing.T) {
	testkit.Property(t, 300, func(t *rapid.T) {
		limit := quota.Money(rapid.Int64Range(1, 10_000).Draw(t, "limit"))
		var spent quota.Budget

		for spent.Total() < limit {
			amount := quota.Money(rapid.Int64Range(1, int64(limit-spent.Total())).Draw(t, "amount"))
			shares := spent.Spread(amount, limit, rapid.IntRange(0, 100).Draw(t, "first"))
			if shares.Total() != amount {
				t.Fatalf("%d was spread over %v as %v", amount, spent, shares)
			}
			for shard, share := range shares {
				spent[shard] += share
			}
		}

		for shard, amount := range spent {
			if amount < limit/8 || amount > limit/8+1 {
				t.Fatalf("shard %d has %d of a limit of %d", shard, amount, limit)
			}
		}
	})
}
