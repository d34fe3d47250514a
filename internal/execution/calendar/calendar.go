// Package calendar keeps the booked capacity of a pool as a step function of time.
//
// The obvious calendar is a list of bookings. Planning would then read every
// booking that overlaps a request, so it would slow down as the pool filled, and
// two accepts could each see room, add their own row, and overbook together.
//
// Here a pool has one Page for each UTC day, holding only the minutes at which the
// total load changes. A page has at most 1,440 points however many jobs there are,
// and two bookings that could collide must write the same page, so a version
// condition on it makes them take turns.
//
// The price is that a page cannot say whose load it holds. Each job therefore
// stores its exact Booking, and a page changes only in the same atomic write as
// that job. A crash or a retry can then neither lose load nor release it twice.
package calendar

import (
	"iter"
	"math"
	"time"
)

const minutesPerDay = 24 * 60

// MaxSpan is the longest booking. Its pages and its job fit one transaction, with room to spare.
const MaxSpan = 45 * 24 * time.Hour

// Minute counts minutes since 1970.
type Minute int64

// Floor returns the minute that t lies in.
func Floor(t time.Time) Minute { return Minute(t.Unix() / 60) }

// Ceil returns the first minute that starts at or after t.
func Ceil(t time.Time) Minute { return Floor(t.Add(time.Minute - 1)) }

// Time returns the minute's first instant.
func (m Minute) Time() time.Time { return time.Unix(int64(m)*60, 0).UTC() }

// Day returns the day that the minute lies in.
func (m Minute) Day() Day { return Day(m / minutesPerDay) }

// Day counts UTC days since 1970.
type Day int64

// Start returns the day's first minute.
func (d Day) Start() Minute { return Minute(d) * minutesPerDay }

func (d Day) String() string { return d.Start().Time().Format(time.DateOnly) }

// Load is an amount of a pool, in whole units so that sums are exact.
type Load struct {
	Millicores int64 `json:"millicores"`
	MiB        int64 `json:"mib"`
	DiskMiB    int64 `json:"diskmib,omitempty"`
}

// Unlimited is the capacity of a dimension that a pool does not count.
const Unlimited = math.MaxInt64

// Plus returns the sum of two loads.
func (l Load) Plus(o Load) Load {
	return Load{l.Millicores + o.Millicores, l.MiB + o.MiB, l.DiskMiB + o.DiskMiB}
}

// Negated returns the load that cancels l.
func (l Load) Negated() Load { return Load{-l.Millicores, -l.MiB, -l.DiskMiB} }

// Within reports whether l is at most capacity in every dimension.
func (l Load) Within(capacity Load) bool {
	return l.Millicores <= capacity.Millicores && l.MiB <= capacity.MiB && l.DiskMiB <= capacity.DiskMiB
}

// Span is the minutes from From up to, but not including, To.
type Span struct {
	From Minute `json:"from"`
	To   Minute `json:"to"`
}

// Days yields each day that the span touches.
func (s Span) Days() iter.Seq[Day] {
	return func(yield func(Day) bool) {
		for day := s.From.Day(); s.From < s.To && day.Start() < s.To; day++ {
			if !yield(day) {
				return
			}
		}
	}
}

// Booking is a load held on a pool for a span. The zero Booking holds nothing.
type Booking struct {
	Pool string `json:"pool"`
	Span
	Load
}

// Calendar is a view of one pool. Pages is asked only for the days that a question needs.
type Calendar struct {
	Capacity Load
	Pages    func(Day) Page
}

// Peak returns the most of each dimension that is booked in any minute of a span.
func (c Calendar) Peak(span Span) (peak Load) {
	for day := range span.Days() {
		for step, load := range c.Pages(day).steps(day, span.From) {
			if step.From >= span.To {
				break
			}
			peak = Load{max(peak.Millicores, load.Millicores), max(peak.MiB, load.MiB), max(peak.DiskMiB, load.DiskMiB)}
		}
	}
	return peak
}

// Clash returns a run of minutes that begins at the first minute of span in which
// need does not fit, and in all of which it does not. ok is false if need fits throughout.
func (c Calendar) Clash(need Load, span Span) (clash Span, ok bool) {
	for day := range span.Days() {
		for step, load := range c.Pages(day).steps(day, span.From) {
			full := !load.Plus(need).Within(c.Capacity)
			switch {
			case ok && !full:
				return clash, true
			case ok:
				clash.To = step.To
			case step.From >= span.To:
				return Span{}, false
			case full:
				clash, ok = step, true
			}
		}
	}
	return clash, ok
}
