package quota_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	january  quota.Month = "2027-01"
	february quota.Month = "2027-02"
)

// noon is the present time in all tests.
var noon = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)

// minutes returns a span whose ends are counted from noon.
func minutes(from, to calendar.Minute) calendar.Span {
	return calendar.Span{From: calendar.Floor(noon) + from, To: calendar.Floor(noon) + to}
}

func TestMoneyIsExactToAMillionth(t *testing.T) {
	testkit.Equal(t, "0.1 and 0.2", quota.MoneyOf(0.1)+quota.MoneyOf(0.2), quota.MoneyOf(0.3))
	testkit.Equal(t, "an amount that rounds down", quota.MoneyOf(1.0000004), 1_000_000)
	testkit.Equal(t, "an amount that rounds up", quota.MoneyOf(1.0000006), 1_000_001)
	testkit.Equal(t, "no limit", quota.MoneyOf(quota.Unlimited), 1e18)
	testkit.Equal(t, "an amount in the currency", quota.Money(2_500_000).Amount(), 2.5)
}

func TestMonthsAreInUTC(t *testing.T) {
	tokyo := time.FixedZone("JST", 9*60*60)
	testkit.Equal(t, "the last second of January", quota.MonthOf(time.Date(2027, 2, 1, 8, 59, 59, 0, tokyo)), january)
	testkit.Equal(t, "the first second of February", quota.MonthOf(time.Date(2027, 2, 1, 9, 0, 0, 0, tokyo)), february)
}

// newCharge returns the charge of a job that is waiting, and may cost 6.
func newCharge() quota.Charge {
	return quota.Charge{
		Metered: true,
		Hold:    quota.Hold{Span: minutes(0, 120), Millicores: 2000, Devices: 1, Waiting: true},
		Month:   january,
		Money:   6_000_000,
		Shares:  quota.Budget{1: 1_000_000, 2: 3_000_000, 7: 2_000_000},
	}
}

func TestAChargeIsReduced(t *testing.T) {
	t.Run("when the job starts", func(t *testing.T) {
		want := newCharge()
		want.Hold = quota.Hold{Span: minutes(0, 90), Millicores: 2000, Devices: 1}
		testkit.Equal(t, "the charge", newCharge().Reduced(minutes(0, 90), false, 6), want)
	})
	t.Run("when the job ends early", func(t *testing.T) {
		want := quota.Charge{Metered: true, Month: january, Money: 2_500_000, Shares: quota.Budget{1: 1_000_000, 2: 1_500_000}}
		testkit.Equal(t, "the charge", newCharge().Reduced(calendar.Span{}, false, 2.5), want)
	})
	t.Run("when the job never runs", func(t *testing.T) {
		testkit.Equal(t, "the charge", newCharge().Reduced(calendar.Span{}, true, 0), quota.Charge{Metered: true, Month: january})
	})
	t.Run("but never raised", func(t *testing.T) {
		testkit.Equal(t, "the charge", newCharge().Reduced(minutes(0, 120), true, 99), newCharge())
	})
	t.Run("and gains no hold if it is not metered", func(t *testing.T) {
		testkit.Equal(t, "the charge", quota.Charge{}.Reduced(minutes(0, 120), true, 6), quota.Charge{})
	})
}

func TestALedgerFollowsAJobFromAcceptingToItsEnd(t *testing.T) {
	other := quota.Hold{Span: minutes(500, 600), Millicores: 500, Waiting: true}
	ledgerWith := func(spent quota.Money, holds ...quota.Hold) quota.Ledger {
		return quota.Ledger{Holds: holds, Spent: map[quota.Month]quota.Money{january: spent, february: 7}}
	}
	accepted := newCharge()
	started := accepted.Reduced(minutes(0, 90), false, 6)
	ended := started.Reduced(calendar.Span{}, false, 2.5)

	before := ledgerWith(1_000_000, other)
	afterAccept := before.Replace(quota.Charge{}, accepted)
	afterStart := afterAccept.Replace(accepted, started)
	afterEnd := afterStart.Replace(started, ended)

	// All are checked at the end, which also shows that Replace does not change the ledger that it is called on.
	testkit.Equal(t, "the ledger before", before, ledgerWith(1_000_000, other))
	testkit.Equal(t, "the ledger after accepting", afterAccept, ledgerWith(7_000_000, other, accepted.Hold))
	testkit.Equal(t, "the ledger after the start", afterStart, ledgerWith(7_000_000, other, started.Hold))
	testkit.Equal(t, "the ledger after the end", afterEnd, ledgerWith(3_500_000, other))
	testkit.Equal(t, "the jobs waiting after accepting", afterAccept.Waiting(), 2)
	testkit.Equal(t, "the jobs waiting after the start", afterStart.Waiting(), 1)
}

func TestEndingOneOfTwoEqualJobsLeavesTheOther(t *testing.T) {
	charge := newCharge()
	ledger := quota.Ledger{}.Replace(quota.Charge{}, charge).Replace(quota.Charge{}, charge)

	ledger = ledger.Replace(charge, charge.Reduced(calendar.Span{}, false, 0))

	want := quota.Ledger{Holds: []quota.Hold{charge.Hold}, Spent: map[quota.Month]quota.Money{january: 6_000_000}}
	testkit.Equal(t, "the ledger", ledger, want)
}

func TestThePeakOfALedger(t *testing.T) {
	ledger := quota.Ledger{Holds: []quota.Hold{
		{Span: minutes(0, 60), Millicores: 2000},
		{Span: minutes(30, 90), Millicores: 1500, Devices: 1},
		{Span: minutes(60, 120), Millicores: 250, Devices: 2},
	}}
	for _, test := range []struct {
		name                string
		span                calendar.Span
		cores, accelerators float64
	}{
		{"up to the start of the first hold", minutes(-60, 0), 0, 0},
		{"up to the start of the second hold", minutes(0, 30), 2, 0},
		{"inside two holds", minutes(40, 50), 3.5, 1},
		{"from the end of the first hold", minutes(60, 200), 1.75, 3},
		{"over two peaks at different times", minutes(-60, 200), 3.5, 3},
		{"from the end of the last hold", minutes(120, 200), 0, 0},
		{"an empty span", minutes(40, 40), 0, 0},
	} {
		cores, accelerators := ledger.Peak(test.span)
		testkit.Equal(t, test.name+": the cores", cores, test.cores)
		testkit.Equal(t, test.name+": the accelerators", accelerators, test.accelerators)
	}
}

func TestTheStoredFormsOfAChargeAndALedger(t *testing.T) {
	const hold = `{"from":29984400,"to":29984520,"millicores":2000,"devices":1,"waiting":true}`
	encode := func(value any) string { return string(testkit.Must(json.Marshal(value))) }

	testkit.Equal(t, "an empty charge", encode(quota.Charge{}), `{}`)
	testkit.Equal(t, "a charge", encode(newCharge()),
		`{"metered":true,"hold":`+hold+`,"month":"2027-01","money":6000000,"shares":[0,1000000,3000000,0,0,0,0,2000000]}`)
	testkit.Equal(t, "a ledger", encode(quota.Ledger{}.Replace(quota.Charge{}, newCharge())),
		`{"holds":[`+hold+`],"spent":{"2027-01":6000000}}`)
}
