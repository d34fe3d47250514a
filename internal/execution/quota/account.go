package quota

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
)

// Account is one user's limits and use at one moment. Planning and accepting ask it the same questions.
type Account struct {
	Limits
	Metered bool
	Ledger  Ledger
	// Budget is the Policy's. Everyone returns what has been spent of it.
	Budget   *float64
	Everyone func(Month) Budget
	Now      time.Time

	pages map[calendar.Day]calendar.Page
}

const (
	coresPath    = "resources.compute[0].spec.mincores"
	devicesPath  = "resources.compute[0].spec.extras"
	durationPath = "datetime[0].minduration"
)

// Check says why the user may not have a job on these terms, or returns nil.
func (s *Account) Check(t offer.Terms, container document.Container) *document.Reason {
	return cmp.Or(s.CheckImage(container), s.CheckShape(t), s.CheckMoney(t), s.CheckTime(t))
}

// CheckTime is the part of Check that concerns the user's other jobs at the same time.
func (s *Account) CheckTime(t offer.Terms) *document.Reason {
	if _, found := s.Clash(t); !found {
		return nil
	}
	cores, devices := s.Ledger.Peak(s.hold(t).Span)
	if cores+t.Max.Cores > s.Cores {
		return new(document.OverQuota.At(coresPath, "your limit is %g cores at one time; your other jobs leave %.6g then, and this needs %g", s.Cores, max(s.Cores-cores, 0), t.Max.Cores))
	}
	return new(document.OverQuota.At(devicesPath, "your limit is %g accelerators at one time; your other jobs leave %g then, and this needs %d", s.Accelerators, max(s.Accelerators-devices, 0), t.Device.Count))
}

// CheckImage is the part of Check that concerns the image.
func (s *Account) CheckImage(container document.Container) *document.Reason {
	if s.Images.Allow(container) {
		return nil
	}
	return new(document.ImageNotAllowed.At("executable.spec.image", "%s is not allowed for you; your images are %v", container.Reference(), s.Images))
}

// CheckShape is the part of Check that no other start would change.
func (s *Account) CheckShape(t offer.Terms) *document.Reason {
	switch waiting := s.Ledger.Waiting(); {
	case s.Pools != nil && !slices.Contains(s.Pools, t.Platform.Pool):
		return new(document.PoolNotAllowed.At("resources.compute", "this needs the pool %s, and your pools are [%s]", t.Platform.Pool, strings.Join(s.Pools, ", ")))
	case s.MaxDuration > 0 && t.MaxDuration.Std() > s.MaxDuration:
		return new(document.OverQuota.At(durationPath, "your limit is %s for one job, and this needs %s", iso8601.Duration(s.MaxDuration), t.MaxDuration))
	case t.Max.Cores > s.Cores:
		return new(document.OverQuota.At(coresPath, "your limit is %g cores at one time, and this needs %g", s.Cores, t.Max.Cores))
	case float64(t.Device.Count) > s.Accelerators:
		return new(document.OverQuota.At(devicesPath, "your limit is %g accelerators at one time, and this needs %d", s.Accelerators, t.Device.Count))
	case float64(waiting+1) > s.Waiting:
		return new(document.OverQuota.At("datetime", "your limit is %g jobs waiting, and you have %d, which leaves none; cancel one, or ask again once one has started", s.Waiting, waiting))
	case len(s.Ledger.Holds) >= MaxHolds:
		return new(document.OverQuota.At("datetime", "the limit is %d jobs booked for one user, which leaves none", MaxHolds))
	}
	return nil
}

// CheckMoney is the part of Check that concerns money. A job counts in the month in which its start range begins.
func (s *Account) CheckMoney(t offer.Terms) *document.Reason {
	month, cost := MonthOf(t.Start.Start), MoneyOf(t.Cost().Max)
	refuse := func(code document.Code, whose string, limit float64, spent Money) *document.Reason {
		if left := max(MoneyOf(limit)-spent, 0); cost > left {
			return new(code.At(durationPath, "%s is %.10g %s a month; %.10g is left for %s, and this may cost %.10g", whose, limit, t.Currency, left.Amount(), month, cost.Amount()))
		}
		return nil
	}
	if reason := refuse(document.OverQuota, "your limit", s.Monthly, s.Ledger.Spent[month]); reason != nil || s.Budget == nil {
		return reason
	}
	return refuse(document.OverBudget, "the budget for all users", *s.Budget, s.Everyone(month).Total())
}

// Clash is calendar.Calendar.Clash for the user's own cores and accelerators.
func (s *Account) Clash(t offer.Terms) (calendar.Span, bool) {
	if len(s.Ledger.Holds) == 0 || s.Cores == Unlimited && s.Accelerators == Unlimited {
		return calendar.Span{}, false
	}
	const plenty = 1e12
	limit, hold := Hold{Millicores: int64(min(s.Cores, plenty)*1000 + 0.5), Devices: int64(min(s.Accelerators, plenty))}, s.hold(t)
	return calendar.Calendar{Capacity: limit.load(), Pages: s.page}.Clash(hold.load(), hold.Span)
}

func (s *Account) page(day calendar.Day) calendar.Page {
	page, made := s.pages[day]
	if made {
		return page
	}
	for _, h := range s.Ledger.Holds {
		if h.From.Day() <= day && day <= h.To.Day() {
			page = page.Add(day, h.Span, h.load())
		}
	}
	if s.pages == nil {
		s.pages = map[calendar.Day]calendar.Page{}
	}
	s.pages[day] = page
	return page
}

func (s *Account) hold(t offer.Terms) Hold {
	booking := t.Booking(s.Now)
	return Hold{Span: booking.Span, Millicores: booking.Millicores, Devices: int64(t.Device.Count), Waiting: true}
}

// NewCharge returns that of a new job on terms that have passed Check. Any number will do for pick.
func (s *Account) NewCharge(t offer.Terms, pick int) Charge {
	if !s.Metered && s.Budget == nil {
		return Charge{}
	}
	stake := Charge{Metered: s.Metered, Month: MonthOf(t.Start.Start), Money: MoneyOf(t.Cost().Max)}
	if s.Metered {
		stake.Hold = s.hold(t)
	}
	if s.Budget != nil {
		stake.Shares = s.Everyone(stake.Month).Spread(stake.Money, MoneyOf(*s.Budget), pick)
	}
	return stake
}

// Allowance shows how much of a limit is used.
func Allowance(limit, used float64) (a document.Allowance) {
	if a.Used = used; limit != Unlimited {
		a.Limit, a.Left = &limit, new(max(MoneyOf(limit)-MoneyOf(used), 0).Amount())
	}
	return a
}

// Report returns the standing as its user is shown it.
func (s *Account) Report() document.Quota {
	month, minute := MonthOf(s.Now), calendar.Floor(s.Now)
	cores, devices := s.Ledger.Peak(calendar.Span{From: minute, To: minute + 1})
	q := document.Quota{Admin: s.Admin, Pools: s.Pools, MaxDuration: iso8601.Duration(s.MaxDuration), Month: string(month)}
	for _, pattern := range s.Images {
		q.Images = append(q.Images, pattern.String())
	}
	if s.Metered {
		q.Cores, q.Accelerators = new(Allowance(s.Cores, cores)), new(Allowance(s.Accelerators, devices))
		q.Waiting, q.Monthly = new(Allowance(s.Waiting, float64(s.Ledger.Waiting()))), new(Allowance(s.Monthly, s.Ledger.Spent[month].Amount()))
	}
	if s.Budget != nil {
		q.Budget = new(Allowance(*s.Budget, s.Everyone(month).Total().Amount()))
	}
	return q
}
