package quota_test

import (
	"slices"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	coresPath    = "resources.compute[0].spec.mincores"
	devicesPath  = "resources.compute[0].spec.extras"
	durationPath = "datetime[0].minduration"
)

var container = document.Container{Repo: "example.org", Image: "tool", Version: "1"}

// termsAt returns the terms of a job with 4 cores and 2 accelerators, which may run for two hours and cost 6 USD.
func termsAt(start time.Time) offer.Terms {
	return offer.Terms{
		Platform:    document.Platform{Pool: "main"},
		Min:         catalogue.Size{Cores: 1, Memory: 2},
		Max:         catalogue.Size{Cores: 4, Memory: 8},
		Device:      catalogue.Device{Count: 2},
		Start:       iso8601.Interval{Start: start, End: start},
		MinDuration: iso8601.Duration(time.Hour),
		MaxDuration: iso8601.Duration(2 * time.Hour),
		Currency:    "USD",
		MinPrice:    1,
		MaxPrice:    3,
	}
}

// standardTerms book minutes(60, 180).
var standardTerms = termsAt(noon.Add(time.Hour))

func newAccount() *quota.Account {
	return &quota.Account{Limits: noLimits(), Metered: true, Now: noon}
}

// setBudget gives the account a budget, of which all users have spent something in January and nothing in other months.
func setBudget(account *quota.Account, limit float64, spentInJanuary quota.Budget) {
	account.Budget = &limit
	account.SpentByAll = func(month quota.Month) quota.Budget {
		if month == january {
			return spentInJanuary
		}
		return quota.Budget{}
	}
}

func overQuota(path, text string) *document.Reason {
	return &document.Reason{Code: document.OverQuota, Path: path, Text: text}
}

func expectCheck(t *testing.T, account *quota.Account, want *document.Reason) {
	t.Helper()
	testkit.Equal(t, "the result of the check", account.Check(standardTerms, container), want)
}

func TestAUserWithNoLimitsMayHaveAnyJob(t *testing.T) {
	account := newAccount()
	account.Ledger.Holds = []quota.Hold{{Span: minutes(0, 500), Millicores: 9_000_000, Devices: 900, Waiting: true}}
	account.Ledger.Spent = map[quota.Month]quota.Money{january: quota.MoneyOf(1e9)}
	expectCheck(t, account, nil)
}

func TestTheLimitOnImages(t *testing.T) {
	account := newAccount()
	account.Images = catalogue.Images{catalogue.NewImagePattern("example.org/survey/*"), catalogue.NewImagePattern("example.org/tool:2")}
	expectCheck(t, account, &document.Reason{
		Code: document.ImageNotAllowed,
		Path: "executable.spec.image",
		Text: "example.org/tool:1 is not allowed for you; your images are [example.org/survey/* example.org/tool:2]",
	})

	account.Images = append(account.Images, catalogue.NewImagePattern("example.org/tool"))
	expectCheck(t, account, nil)
}

func TestTheLimitOnPools(t *testing.T) {
	refusal := func(text string) *document.Reason {
		return &document.Reason{Code: document.PoolNotAllowed, Path: "resources.compute", Text: text}
	}
	account := newAccount()

	account.Pools = []string{"small", "main"}
	expectCheck(t, account, nil)

	account.Pools = []string{"small", "gpu"}
	expectCheck(t, account, refusal("this needs the pool main, and your pools are [small, gpu]"))

	account.Pools = []string{} // An empty list, unlike nil, allows no pool.
	expectCheck(t, account, refusal("this needs the pool main, and your pools are []"))
}

func TestTheLimitOnDuration(t *testing.T) {
	account := newAccount()
	account.MaxDuration = 2 * time.Hour
	expectCheck(t, account, nil)

	account.MaxDuration = 2*time.Hour - time.Second
	expectCheck(t, account, overQuota(durationPath, "your limit is PT1H59M59S for one job, and this needs PT2H"))
}

func TestTheLimitsOnTheSizeOfOneJob(t *testing.T) {
	account := newAccount()
	account.Cores = 4
	account.Accelerators = 2
	expectCheck(t, account, nil)

	account.Accelerators = 0
	expectCheck(t, account, overQuota(devicesPath, "your limit is 0 accelerators at one time, and this needs 2"))

	account.Cores = 3.5
	expectCheck(t, account, overQuota(coresPath, "your limit is 3.5 cores at one time, and this needs 4"))
}

func TestTheLimitOnWaitingJobsIgnoresThoseThatHaveStarted(t *testing.T) {
	waiting := quota.Hold{Span: minutes(500, 600), Millicores: 1000, Waiting: true}
	running := quota.Hold{Span: minutes(0, 10), Millicores: 1000}
	account := newAccount()
	account.Ledger.Holds = []quota.Hold{waiting, running, waiting}

	account.Waiting = 3
	expectCheck(t, account, nil)

	account.Waiting = 2
	expectCheck(t, account, overQuota("datetime",
		"your limit is 2 jobs waiting, and you have 2, which leaves none; cancel one, or ask again once one has started"))
}

func TestEvenAUserWithNoLimitsCanBookOnlyWhatALedgerHolds(t *testing.T) {
	holds := slices.Repeat([]quota.Hold{{Span: minutes(0, 10), Millicores: 1000}}, quota.MaxHolds)
	account := newAccount()

	account.Ledger.Holds = holds[1:]
	expectCheck(t, account, nil)

	account.Ledger.Holds = holds
	expectCheck(t, account, overQuota("datetime", "the limit is 2000 jobs booked for one user, which leaves none"))
}

func TestTheMonthlyLimit(t *testing.T) {
	account := newAccount()
	account.Monthly = 10

	account.Ledger.Spent = map[quota.Month]quota.Money{january: 4_000_000, february: 10_000_000}
	expectCheck(t, account, nil)

	account.Ledger.Spent[january]++
	expectCheck(t, account, overQuota(durationPath, "your limit is 10 USD a month; 5.999999 is left for 2027-01, and this may cost 6"))

	account.Monthly = 1 // The limit is lowered to less than what is spent.
	expectCheck(t, account, overQuota(durationPath, "your limit is 1 USD a month; 0 is left for 2027-01, and this may cost 6"))

	free := standardTerms
	free.MaxPrice = 0
	testkit.Equal(t, "the result for a job that costs nothing", account.Check(free, container), nil)
}

func TestTheBudgetOfAllUsers(t *testing.T) {
	account := newAccount()
	setBudget(account, 100, quota.Budget{0: 90_000_000, 5: 4_000_000})
	expectCheck(t, account, nil)

	setBudget(account, 100, quota.Budget{0: 90_000_000, 5: 4_500_000})
	expectCheck(t, account, &document.Reason{
		Code: document.OverBudget,
		Path: durationPath,
		Text: "the budget for all users is 100 USD a month; 5.5 is left for 2027-01, and this may cost 6",
	})
}

func TestAJobCountsInTheMonthInWhichItsStartRangeBegins(t *testing.T) {
	account := newAccount()
	account.Monthly = 10
	account.Ledger.Spent = map[quota.Month]quota.Money{january: 10_000_000}
	setBudget(account, 10, quota.Budget{0: 10_000_000})

	firstOfFebruary := time.Date(2027, 2, 1, 0, 0, 0, 0, time.UTC)
	terms := termsAt(firstOfFebruary)
	testkit.Equal(t, "the result for February", account.CheckMoney(terms), nil)

	terms.Start.Start = firstOfFebruary.Add(-time.Second)
	testkit.Equal(t, "the result for a range that begins in January", account.CheckMoney(terms),
		overQuota(durationPath, "your limit is 10 USD a month; 0 is left for 2027-01, and this may cost 6"))
}

func TestTheLimitsAtOneTimeCountTheUsersOtherJobs(t *testing.T) {
	for _, test := range []struct {
		name      string
		holds     []quota.Hold
		want      *document.Reason
		wantClash calendar.Span
	}{
		{
			name:  "jobs that leave exactly enough",
			holds: []quota.Hold{{Span: minutes(0, 500), Millicores: 2000, Devices: 1}},
		},
		{
			name:  "jobs just before and just after",
			holds: []quota.Hold{{Span: minutes(0, 60), Millicores: 6000}, {Span: minutes(180, 240), Millicores: 6000}},
		},
		{
			name:  "jobs that overlap this job but not each other",
			holds: []quota.Hold{{Span: minutes(0, 100), Millicores: 2000}, {Span: minutes(100, 240), Millicores: 2000}},
		},
		{
			name:      "jobs that overlap each other for a minute",
			holds:     []quota.Hold{{Span: minutes(0, 101), Millicores: 2000}, {Span: minutes(100, 240), Millicores: 100}},
			want:      overQuota(coresPath, "your limit is 6 cores at one time; your other jobs leave 3.9 then, and this needs 4"),
			wantClash: minutes(100, 101),
		},
		{
			name:      "a job that holds accelerators from the last minute on",
			holds:     []quota.Hold{{Span: minutes(179, 300), Millicores: 1000, Devices: 2}},
			want:      overQuota(devicesPath, "your limit is 3 accelerators at one time; your other jobs leave 1 then, and this needs 2"),
			wantClash: minutes(179, 300),
		},
		{
			name:      "a job from the day before that is above a lowered limit",
			holds:     []quota.Hold{{Span: minutes(-1500, 90), Millicores: 64_000}},
			want:      overQuota(coresPath, "your limit is 6 cores at one time; your other jobs leave 0 then, and this needs 4"),
			wantClash: minutes(60, 90),
		},
	} {
		t.Run(test.name, func(t *testing.T) {
			account := newAccount()
			account.Cores = 6
			account.Accelerators = 3
			account.Ledger.Holds = test.holds
			expectCheck(t, account, test.want)

			clash, found := account.FirstConflict(standardTerms)
			testkit.Equal(t, "whether there is a clash", found, test.want != nil)
			testkit.Equal(t, "the clash", clash, test.wantClash)
		})
	}
}

func TestAClashIsFoundAcrossMidnightWhenOnlyAcceleratorsAreLimited(t *testing.T) {
	const midnight = 12 * 60
	account := newAccount()
	account.Accelerators = 2
	account.Ledger.Holds = []quota.Hold{{Span: minutes(midnight-10, midnight+20), Millicores: 1000, Devices: 1}}

	clash, _ := account.FirstConflict(termsAt(noon.Add(11 * time.Hour)))
	testkit.Equal(t, "the clash", clash, minutes(midnight-10, midnight+20))

	_, found := account.FirstConflict(termsAt(noon.Add(12*time.Hour + 20*time.Minute)))
	testkit.Equal(t, "whether a start at the end of the clash has another", found, false)
}

func TestAFractionalLimitOnCoresCanBeUsedInFull(t *testing.T) {
	account := newAccount()
	account.Cores = 8.03 // As a float64, a thousand times this is a little less than 8030.
	account.Ledger.Holds = []quota.Hold{{Span: minutes(0, 500), Millicores: 4030}}
	expectCheck(t, account, nil)
}

func TestWhatALaterStartCannotCureIsReportedFirst(t *testing.T) {
	account := newAccount()
	account.Images = catalogue.Images{catalogue.NewImagePattern("other")}
	account.Pools = []string{"other"}
	account.Monthly = 0
	setBudget(account, 0, quota.Budget{})
	account.Cores = 4
	account.Ledger.Holds = []quota.Hold{{Span: minutes(0, 500), Millicores: 1000}}

	for _, step := range []struct {
		code document.Code
		path string
		lift func()
	}{
		{document.ImageNotAllowed, "executable.spec.image", func() { account.Images = nil }},
		{document.PoolNotAllowed, "resources.compute", func() { account.Pools = nil }},
		{document.OverQuota, durationPath, func() { account.Monthly = quota.Unlimited }},
		{document.OverBudget, durationPath, func() { account.Budget = nil }},
		{document.OverQuota, coresPath, func() { account.Cores = 5 }},
	} {
		got := account.Check(standardTerms, container)
		if got == nil || got.Code != step.code || got.Path != step.path {
			t.Fatalf("got %+v, want %s at %s", got, step.code, step.path)
		}
		step.lift()
	}
	expectCheck(t, account, nil)
}
