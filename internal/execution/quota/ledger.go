package quota

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
)

// Money is in millionths of the currency, so that sums are exact.
type Money int64

// MoneyOf rounds an amount. Unlimited becomes more than can ever be spent.
func MoneyOf(amount float64) Money { return Money(math.Round(min(amount, 1e12) * 1e6)) }

// Amount returns it in the currency.
func (m Money) Amount() float64 { return float64(m) / 1e6 }

// Month is a UTC month, such as 2027-01.
type Month string

// MonthOf returns the month that t lies in.
func MonthOf(t time.Time) Month { return Month(t.UTC().Format("2006-01")) }

// Hold is the capacity that one job has booked.
type Hold struct {
	calendar.Span
	Millicores int64 `json:"millicores"`
	Devices    int64 `json:"devices,omitempty"`
	Waiting    bool  `json:"waiting,omitempty"`
}

// load lets a calendar count holds. Devices stand in the place of memory.
func (h Hold) load() calendar.Load { return calendar.Load{Millicores: h.Millicores, MiB: h.Devices} }

// Charge is exactly what one job adds to its owner's Ledger, and to the Budget. As with a
// booking, those change only in the same write as the job, so nothing is given back twice.
type Charge struct {
	// Metered says that it is in a Ledger.
	Metered bool  `json:"metered,omitempty"`
	Hold    Hold  `json:"hold,omitzero"`
	Month   Month `json:"month,omitempty"`
	Money   Money `json:"money,omitempty"`
	// Shares is how its money is spread over the Budget, if there was one.
	Shares Budget `json:"shares,omitzero"`
}

// Reduced returns the stake of a job that now holds less, or will cost less.
func (s Charge) Reduced(span calendar.Span, waiting bool, cost float64) Charge {
	if s.Hold.Span, s.Hold.Waiting = span, waiting; !s.Metered || span == (calendar.Span{}) {
		s.Hold = Hold{}
	}
	s.Money = min(s.Money, MoneyOf(cost))
	left := s.Money
	for i, share := range s.Shares {
		s.Shares[i] = min(share, left)
		left -= s.Shares[i]
	}
	return s
}

// Ledger is what one user's jobs hold, and what they cost in each month.
type Ledger struct {
	Holds []Hold          `json:"holds,omitempty"`
	Spent map[Month]Money `json:"spent,omitempty"`
}

// MaxHolds is the most jobs that one user can have booked. Their Ledger then still fits one record.
const MaxHolds = 2000

// Replace returns the ledger with one job's stake changed.
func (l Ledger) Replace(old, next Charge) Ledger {
	changed := Ledger{Holds: slices.Clone(l.Holds), Spent: map[Month]Money{}}
	if i := slices.Index(changed.Holds, old.Hold); i >= 0 {
		changed.Holds = slices.Delete(changed.Holds, i, i+1)
	}
	if next.Hold != (Hold{}) {
		changed.Holds = append(changed.Holds, next.Hold)
	}
	maps.Copy(changed.Spent, l.Spent)
	changed.Spent[next.Month] += next.Money - old.Money
	return changed
}

// Waiting counts the jobs that have not started.
func (l Ledger) Waiting() (n int) {
	for _, h := range l.Holds {
		if h.Waiting {
			n++
		}
	}
	return n
}

// Peak returns the most cores, and the most accelerators, that are held at one time in a span.
func (l Ledger) Peak(span calendar.Span) (cores, accelerators float64) {
	for _, candidate := range l.Holds {
		at := max(candidate.From, span.From) // the load rises only where a hold begins
		var load calendar.Load
		for _, h := range l.Holds {
			if h.From <= at && at < min(h.To, span.To) {
				load = load.Plus(h.load())
			}
		}
		cores, accelerators = max(cores, float64(load.Millicores)/1000), max(accelerators, float64(load.MiB))
	}
	return cores, accelerators
}
