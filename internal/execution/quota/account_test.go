package quota_test

import (
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTheChargeOfANewJob(t *testing.T) {
	hold := quota.Hold{Span: minutes(60, 180), Millicores: 4000, Devices: 2, Waiting: true}
	// Each shard of a budget of 80 may reach 10.
	spent := quota.Budget{3: 8_000_000}
	shares := quota.Budget{3: 2_000_000, 4: 4_000_000}

	for _, test := range []struct {
		name               string
		metered, hasBudget bool
		want               quota.Charge
	}{
		{name: "with no ledger and no budget"},
		{name: "with a ledger", metered: true, want: quota.Charge{Metered: true, Hold: hold, Month: january, Money: 6_000_000}},
		{name: "with a budget", hasBudget: true, want: quota.Charge{Month: january, Money: 6_000_000, Shares: shares}},
		{
			name:      "with both",
			metered:   true,
			hasBudget: true,
			want:      quota.Charge{Metered: true, Hold: hold, Month: january, Money: 6_000_000, Shares: shares},
		},
	} {
		account := newAccount()
		account.Metered = test.metered
		if test.hasBudget {
			setBudget(account, 80, spent)
		}
		testkit.Equal(t, "the charge "+test.name, account.NewCharge(standardTerms, 3), test.want)
	}
}

func TestAHoldLeavesOutThePast(t *testing.T) {
	charge := newAccount().NewCharge(termsAt(noon.Add(-30*time.Minute)), 0)
	testkit.Equal(t, "the span", charge.Hold.Span, minutes(0, 90))
}

func allowance(limit, used, left float64) *document.Allowance {
	return &document.Allowance{Limit: &limit, Used: used, Left: &left}
}

func TestWhatIsLeftOfALimit(t *testing.T) {
	testkit.Equal(t, "no limit", quota.NewAllowance(quota.Unlimited, 3), document.Allowance{Used: 3})
	testkit.Equal(t, "a limit in decimals", quota.NewAllowance(0.3, 0.1), *allowance(0.3, 0.1, 0.2))
	testkit.Equal(t, "a limit of zero", quota.NewAllowance(0, 0), *allowance(0, 0, 0))
	testkit.Equal(t, "a limit that has been passed", quota.NewAllowance(2, 5), *allowance(2, 5, 0))
}

func TestTheReportShowsThisMinuteAndThisMonth(t *testing.T) {
	account := newAccount()
	account.Admin = true
	account.Pools = []string{"main"}
	account.Images = catalogue.Images{catalogue.NewImagePattern("example.org/*")}
	account.MaxDuration = 6 * time.Hour
	account.Cores = 8
	account.Waiting = 10
	account.Monthly = 50
	account.Ledger = quota.Ledger{
		Holds: []quota.Hold{
			{Span: minutes(-60, 0), Millicores: 4000},
			{Span: minutes(-10, 1), Millicores: 2500, Devices: 1},
			{Span: minutes(1, 60), Millicores: 8000, Devices: 4, Waiting: true},
		},
		Spent: map[quota.Month]quota.Money{january: 12_250_000, february: 40_000_000},
	}
	setBudget(account, 1000, quota.Budget{0: 100_000_000, 7: 500_000})

	testkit.Equal(t, "the report", account.Report(), document.Quota{
		Admin:        true,
		Pools:        []string{"main"},
		Images:       []string{"example.org/*"},
		MaxDuration:  iso8601.Duration(6 * time.Hour),
		Month:        "2027-01",
		Cores:        allowance(8, 2.5, 5.5),
		Accelerators: &document.Allowance{Used: 1},
		Waiting:      allowance(10, 1, 9),
		Monthly:      allowance(50, 12.25, 37.75),
		Budget:       allowance(1000, 100.5, 899.5),
	})
}

func TestTheReportLeavesOutWhatIsNotCounted(t *testing.T) {
	account := newAccount()
	account.Metered = false
	testkit.Equal(t, "the report", account.Report(), document.Quota{Month: "2027-01"})
}
