package quota

import (
	"maps"
	"slices"

	"github.com/execplan/execplan/internal/execution/calendar"
)

const millicoresPerCore = 1000

// Hold is the capacity that one job has booked, as it counts against its owner's limits.
type Hold struct {
	calendar.Span
	Millicores int64 `json:"millicores"`
	// Devices is the number of accelerators.
	Devices int64 `json:"devices,omitempty"`
	// Waiting says that the job has not started.
	Waiting bool `json:"waiting,omitempty"`
}

// load lets package calendar add up holds. A calendar has no dimension for accelerators, so they take the place of memory.
func (h Hold) load() calendar.Load {
	return calendar.Load{Millicores: h.Millicores, MiB: h.Devices}
}

// Charge is exactly what one job adds to its owner's Ledger and to the Budget. The job stores it.
// The ledger and the budget change only in the same write as the job, so nothing is given back twice.
type Charge struct {
	// Metered says that the charge is counted in a Ledger.
	Metered bool `json:"metered,omitempty"`
	Hold    Hold `json:"hold,omitzero"`
	// Month is the month in which Money counts.
	Month Month `json:"month,omitempty"`
	Money Money `json:"money,omitempty"`
	// Shares says how Money is spread over the shards of the Budget. It is zero if there was no budget.
	Shares Budget `json:"shares,omitzero"`
}

// Reduced returns the charge of a job that now holds less, or will cost less. span is what the job still has booked,
// and a zero span gives up the hold. For waiting, see Hold.Waiting. The money falls to cost, and never rises if cost is higher.
func (c Charge) Reduced(span calendar.Span, waiting bool, cost float64) Charge {
	if c.Metered && span != (calendar.Span{}) {
		c.Hold.Span = span
		c.Hold.Waiting = waiting
	} else {
		c.Hold = Hold{}
	}

	c.Money = min(c.Money, MoneyOf(cost))

	// Spread the money over the same shards again. No share grows, so no shard can pass its limit.
	unassigned := c.Money
	for shard, share := range c.Shares {
		c.Shares[shard] = min(share, unassigned)
		unassigned -= c.Shares[shard]
	}
	return c
}

// Ledger is what one user's jobs hold, and what they cost in each month.
// A job that has not ended counts as having spent the most that it can cost.
type Ledger struct {
	Holds []Hold          `json:"holds,omitempty"`
	Spent map[Month]Money `json:"spent,omitempty"`
}

// MaxHolds is the largest number of jobs that one user can have booked. A Ledger of this size still fits in one record.
const MaxHolds = 2000

// Replace returns a copy of the ledger in which one job's charge has changed from old to next.
// For a new job, old is the zero Charge. Otherwise both charges must be of the same month.
func (l Ledger) Replace(old, next Charge) Ledger {
	// A hold does not name its job. If several holds are equal, it does not matter which of them is removed.
	holds := slices.Clone(l.Holds)
	if i := slices.Index(holds, old.Hold); i >= 0 {
		holds = slices.Delete(holds, i, i+1)
	}
	if next.Hold != (Hold{}) {
		holds = append(holds, next.Hold)
	}

	spent := map[Month]Money{}
	maps.Copy(spent, l.Spent)
	spent[next.Month] += next.Money - old.Money

	return Ledger{Holds: holds, Spent: spent}
}

// Waiting returns the number of jobs that have not started.
func (l Ledger) Waiting() int {
	count := 0
	for _, hold := range l.Holds {
		if hold.Waiting {
			count++
		}
	}
	return count
}

// Peak returns the most cores, and the most accelerators, that are held at one time during a span.
func (l Ledger) Peak(span calendar.Span) (cores, accelerators float64) {
	// The total rises only where a hold begins. So the peak is at such a minute, or at the start of the span.
	for _, hold := range l.Holds {
		minute := max(hold.From, span.From)
		if minute >= span.To {
			continue
		}
		millicores, devices := l.heldAt(minute)
		cores = max(cores, float64(millicores)/millicoresPerCore)
		accelerators = max(accelerators, float64(devices))
	}
	return cores, accelerators
}

func (l Ledger) heldAt(minute calendar.Minute) (millicores, devices int64) {
	for _, hold := range l.Holds {
		if hold.From <= minute && minute < hold.To {
			millicores += hold.Millicores
			devices += hold.Devices
		}
	}
	return millicores, devices
}
