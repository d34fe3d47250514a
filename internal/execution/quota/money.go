package quota

import (
	"math"
	"time"
)

// Money counts millionths of the currency, so that sums are exact.
type Money int64

const (
	millionthsPerUnit = 1e6

	// maxAmount is more than can ever be spent, and still fits in Money.
	maxAmount = 1e12
)

// MoneyOf rounds an amount in the currency to Money. Unlimited becomes more than can ever be spent.
func MoneyOf(amount float64) Money {
	return Money(math.Round(min(amount, maxAmount) * millionthsPerUnit))
}

// Amount returns m in units of the currency.
func (m Money) Amount() float64 { return float64(m) / millionthsPerUnit }

// Month is a month in UTC, written like 2027-01.
type Month string

// MonthOf returns the month that t lies in.
func MonthOf(t time.Time) Month { return Month(t.UTC().Format("2006-01")) }
