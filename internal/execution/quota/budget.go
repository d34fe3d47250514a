package quota

// Budget is what the whole deployment has spent in one month. It is split into shards, which are stored as separate records.
//
// A single total would be one record that every accept must write, so all accepts would queue for it. Instead, each shard
// may reach an equal part of the limit. An accept writes one shard, or more if that shard is nearly full. No shard passes
// its own limit, so the total cannot pass the whole limit, however accepts race.
//
// There is one exception. After the operator lowers the limit, a shard may already be above its part. Accepts that race
// can then pass the whole limit by that excess.
type Budget [8]Money

// Total returns the sum of the shards.
func (b Budget) Total() Money {
	var total Money
	for _, spent := range b {
		total += spent
	}
	return total
}

// Spread returns how much of an amount to add to each shard. It fills the shards in turn, starting at the index first.
// The amount must be no more than what is left of the limit.
func (b Budget) Spread(amount, limit Money, first int) Budget {
	var shares Budget
	for i := range b {
		shard := (first + i) % len(b)
		// Adding the index shares out the remainder of the division, so the shards' limits add up to the limit exactly.
		shardLimit := (limit + Money(shard)) / Money(len(b))
		room := max(shardLimit-b[shard], 0)

		shares[shard] = min(amount, room)
		amount -= shares[shard]
	}
	return shares
}
