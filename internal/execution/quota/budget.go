package quota

// Budget is what the whole deployment has spent in one month, in parts that are stored apart.
//
// One total would be a record that every accept must write, so all would queue for it. Here each
// part may reach an equal slice of the limit. An accept writes one part, or more if that one is
// nearly full. No part passes its slice, so the sum cannot pass the limit however accepts race.
// Only after the limit is lowered can a part be above its slice. Accepts that race can then pass it by that much.
type Budget [8]Money

// Total returns the sum of the parts.
func (b Budget) Total() (total Money) {
	for _, part := range b {
		total += part
	}
	return total
}

// Spread returns how much of an amount goes to each part, trying them from first on.
// The amount must be no more than what is left of the limit.
func (b Budget) Spread(amount, limit Money, first int) (shares Budget) {
	const parts = Money(len(b))
	for n := range b {
		i := (first + n) % len(b)
		slice := (limit + Money(i)) / parts // these add up to the limit exactly
		shares[i] = min(amount, max(slice-b[i], 0))
		amount -= shares[i]
	}
	return shares
}
