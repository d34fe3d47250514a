package quota

import (
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// Account is one user's limits and usage at one moment. Planning and accepting both use it, so they apply the same checks.
// An Account is not safe for concurrent use.
type Account struct {
	Limits
	// Metered says that a Ledger is kept for the user.
	Metered bool
	Ledger  Ledger
	// Budget limits what all users together may spend in one month. It is nil if there is no limit.
	Budget *float64
	// SpentByAll returns what all users have spent in a month. It is called only if Budget is set.
	SpentByAll func(Month) Budget
	Now        time.Time

	// pages caches the Ledger's holds as calendar pages, because one plan checks many start times.
	pages map[calendar.Day]calendar.Page
}

// NewCharge returns the charge for a new job, whose terms must have passed Check.
// firstShard chooses the shard of the Budget that is tried first. Any number that is not negative will do.
func (a *Account) NewCharge(terms offer.Terms, firstShard int) Charge {
	if !a.Metered && a.Budget == nil {
		return Charge{}
	}

	charge := Charge{Metered: a.Metered, Month: chargedMonth(terms), Money: maxCost(terms)}
	if a.Metered {
		charge.Hold = a.holdFor(terms)
	}
	if a.Budget != nil {
		charge.Shares = a.SpentByAll(charge.Month).Spread(charge.Money, MoneyOf(*a.Budget), firstShard)
	}
	return charge
}

// chargedMonth returns the month in which a job's cost counts. It is the month in which the job's start range begins.
func chargedMonth(terms offer.Terms) Month { return MonthOf(terms.Start.Start) }

func maxCost(terms offer.Terms) Money { return MoneyOf(terms.Cost().Max) }

// holdFor returns what a job on these terms would hold if it were accepted now.
func (a *Account) holdFor(terms offer.Terms) Hold {
	booking := terms.Booking(a.Now)
	return Hold{
		Span:       booking.Span,
		Millicores: booking.Millicores,
		Devices:    int64(terms.Device.Count),
		Waiting:    true,
	}
}

// Report returns the account in the form that is shown to its user.
func (a *Account) Report() document.Quota {
	month := MonthOf(a.Now)
	report := document.Quota{
		Admin:       a.Admin,
		Pools:       a.Pools,
		MaxDuration: iso8601.Duration(a.MaxDuration),
		Month:       string(month),
	}
	for _, pattern := range a.Images {
		report.Images = append(report.Images, pattern.String())
	}

	if a.Metered {
		minute := calendar.Floor(a.Now)
		cores, accelerators := a.Ledger.Peak(calendar.Span{From: minute, To: minute + 1})
		report.Cores = new(NewAllowance(a.Cores, cores))
		report.Accelerators = new(NewAllowance(a.Accelerators, accelerators))
		report.Waiting = new(NewAllowance(a.Waiting, float64(a.Ledger.Waiting())))
		report.Monthly = new(NewAllowance(a.Monthly, a.Ledger.Spent[month].Amount()))
	}
	if a.Budget != nil {
		report.Budget = new(NewAllowance(*a.Budget, a.SpentByAll(month).Total().Amount()))
	}
	return report
}

// NewAllowance returns how much of a limit is used and how much is left. For Unlimited, it gives only what is used.
func NewAllowance(limit, used float64) document.Allowance {
	if limit == Unlimited {
		return document.Allowance{Used: used}
	}
	// The subtraction is done in millionths, so that 0.3 less 0.1 is shown as 0.2.
	left := max(MoneyOf(limit)-MoneyOf(used), 0).Amount()
	return document.Allowance{Limit: &limit, Used: used, Left: &left}
}
