package quota

import (
	"math"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// These are the places in a request that a refusal points to.
const (
	imagePath    = "executable.spec.image"
	computePath  = "resources.compute"
	coresPath    = "resources.compute[0].spec.mincores"
	devicesPath  = "resources.compute[0].spec.extras"
	datetimePath = "datetime"
	durationPath = "datetime[0].minduration"
)

// Check returns the first reason why the user may not have a job on these terms, or nil if they may.
func (a *Account) Check(terms offer.Terms, container document.Container) *document.Reason {
	if reason := a.CheckImage(container); reason != nil {
		return reason
	}
	if reason := a.CheckShape(terms); reason != nil {
		return reason
	}
	if reason := a.CheckMoney(terms); reason != nil {
		return reason
	}
	return a.CheckTime(terms)
}

// CheckImage refuses an image that the user may not run.
func (a *Account) CheckImage(container document.Container) *document.Reason {
	if a.Images.Allow(container) {
		return nil
	}
	return new(document.ImageNotAllowed.ReasonAt(imagePath,
		"%s is not allowed for you; your images are %v", container.Reference(), a.Images))
}

// CheckShape applies the limits that do not depend on when the job starts: its pool, its length, its size,
// and the number of the user's other jobs.
func (a *Account) CheckShape(terms offer.Terms) *document.Reason {
	waiting := a.Ledger.Waiting()
	switch {
	case a.Pools != nil && !slices.Contains(a.Pools, terms.Platform.Pool):
		return new(document.PoolNotAllowed.ReasonAt(computePath, "this needs the pool %s, and your pools are [%s]",
			terms.Platform.Pool, strings.Join(a.Pools, ", ")))

	case a.MaxDuration > 0 && terms.MaxDuration.Std() > a.MaxDuration:
		return new(document.OverQuota.ReasonAt(durationPath, "your limit is %s for one job, and this needs %s",
			iso8601.Duration(a.MaxDuration), terms.MaxDuration))

	case terms.Max.Cores > a.Cores:
		return new(document.OverQuota.ReasonAt(coresPath, "your limit is %g cores at one time, and this needs %g",
			a.Cores, terms.Max.Cores))

	case float64(terms.Device.Count) > a.Accelerators:
		return new(document.OverQuota.ReasonAt(devicesPath, "your limit is %g accelerators at one time, and this needs %d",
			a.Accelerators, terms.Device.Count))

	case float64(waiting+1) > a.Waiting:
		return new(document.OverQuota.ReasonAt(datetimePath,
			"your limit is %g jobs waiting, and you have %d, which leaves none; cancel one, or ask again once one has started",
			a.Waiting, waiting))

	case len(a.Ledger.Holds) >= MaxHolds:
		return new(document.OverQuota.ReasonAt(datetimePath, "the limit is %d jobs booked for one user, which leaves none", MaxHolds))

	default:
		return nil
	}
}

// CheckMoney refuses a job whose highest possible cost is more than is left of the user's monthly limit, or of the budget.
func (a *Account) CheckMoney(terms offer.Terms) *document.Reason {
	month := chargedMonth(terms)
	cost := maxCost(terms)

	left := moneyLeft(a.Monthly, a.Ledger.Spent[month])
	if cost > left {
		return new(document.OverQuota.ReasonAt(durationPath, "your limit is "+tooExpensive,
			a.Monthly, terms.Currency, left.Amount(), month, cost.Amount()))
	}

	if a.Budget == nil {
		return nil
	}
	left = moneyLeft(*a.Budget, a.SpentByAll(month).Total())
	if cost > left {
		return new(document.OverBudget.ReasonAt(durationPath, "the budget for all users is "+tooExpensive,
			*a.Budget, terms.Currency, left.Amount(), month, cost.Amount()))
	}
	return nil
}

// tooExpensive is the end of both refusals of CheckMoney.
const tooExpensive = "%.10g %s a month; %.10g is left for %s, and this may cost %.10g"

func moneyLeft(limit float64, spent Money) Money { return max(MoneyOf(limit)-spent, 0) }

// CheckTime refuses a job that, together with the user's other jobs at the same time, needs too many cores or accelerators.
func (a *Account) CheckTime(terms offer.Terms) *document.Reason {
	if _, found := a.FirstConflict(terms); !found {
		return nil
	}

	cores, accelerators := a.Ledger.Peak(a.holdFor(terms).Span)
	if cores+terms.Max.Cores > a.Cores {
		return new(document.OverQuota.ReasonAt(coresPath,
			"your limit is %g cores at one time; your other jobs leave %.6g then, and this needs %g",
			a.Cores, max(a.Cores-cores, 0), terms.Max.Cores))
	}
	return new(document.OverQuota.ReasonAt(devicesPath,
		"your limit is %g accelerators at one time; your other jobs leave %g then, and this needs %d",
		a.Accelerators, max(a.Accelerators-accelerators, 0), terms.Device.Count))
}

// maxCountedLimit stands in for Unlimited where a limit must be an integer.
const maxCountedLimit = 1e12

// FirstConflict returns the first minutes in which the user's other jobs leave too few cores or accelerators for these terms.
// It is like calendar.Calendar.FirstConflict, with the user's limits as the capacity.
func (a *Account) FirstConflict(terms offer.Terms) (conflict calendar.Span, found bool) {
	unlimited := a.Cores == Unlimited && a.Accelerators == Unlimited
	if unlimited || len(a.Ledger.Holds) == 0 {
		return calendar.Span{}, false
	}

	limit := Hold{
		Millicores: int64(math.Round(min(a.Cores, maxCountedLimit) * millicoresPerCore)),
		Devices:    int64(min(a.Accelerators, maxCountedLimit)),
	}
	userCalendar := calendar.Calendar{Capacity: limit.load(), Pages: a.page}
	hold := a.holdFor(terms)
	return userCalendar.FirstConflict(hold.load(), hold.Span)
}

// page returns the user's holds on one day.
func (a *Account) page(day calendar.Day) calendar.Page {
	if page, cached := a.pages[day]; cached {
		return page
	}

	var page calendar.Page
	for _, hold := range a.Ledger.Holds {
		if hold.From.Day() <= day && day <= hold.To.Day() {
			page = page.Add(day, hold.Span, hold.load())
		}
	}

	if a.pages == nil {
		a.pages = map[calendar.Day]calendar.Page{}
	}
	a.pages[day] = page
	return page
}
