package quota

// Budget is what the whole deployment has spent in one month. It is split into shards, which are stored as separate records.
//
// A single total would be one record that every accept must write, so all accepts would queue for it. Instead, the limit is
// divided equally among the shards. An accept writes one shard, or more if that shard is nearly full. No shard passes
// its own limit, so the total cannot pass the whole limit, even if accepts run at the same time.
//
// There is one exception. After the operator lowers the limit, a shard may already be above its part. Accepts that race
// can then pass the whole limit by that excess.
type Budget [budgetShards]Money

// budgetShards is how many shards a Budget has.
const budgetShards = 8

// Total returns the sum of the shards.
func (b Budget) Total() Money {
	var total Money
	for _, spent := range b {
		total += spent
	}
	return total
}

// Spread returns how much of an amount to add to each shard. It fills the shards in turn, starting at firstShard.
// The amount must be no more than what is left of the limit.
func (b Budget) Spread(amount, limit Money, firstShard int) Budget {
	var shares Budget
	for i := range b {
		shard := (firstShard + i) % len(b)
		// The division may leave a remainder. Adding the shard's index first gives one more unit to each of the last shards,
		// as far as the remainder goes. So the shards' limits add up to the limit exactly.
		shardLimit := (limit + Money(shard)) / Money(len(b))
		room := max(shardLimit-b[shard], 0)

		shares[shard] = min(amount, room)
		amount -= shares[shard]
	}
	return shares
}
