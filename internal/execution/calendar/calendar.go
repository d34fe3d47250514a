// Package calendar keeps the booked capacity of a pool as a step function of time.
//
// The obvious calendar is a list of bookings. Planning would then read every booking that overlaps a request,
// so it would slow down as the pool filled. And two accepts could each see room, each add a row, and overbook together.
//
// Here a pool has one Page for each UTC day, which holds only the minutes at which the total load changes.
// A page has at most 1,440 points, however many jobs there are. Two bookings that could collide must write the same page,
// so a condition on the page's version lets only one of them succeed at a time.
//
// The drawback is that a page cannot say which jobs its load belongs to. Each job therefore stores its exact Booking, and a page changes
// only in the same atomic write as that job. A crash or a retry can then neither lose load nor release it twice.
package calendar

import (
	"math"
	"time"
)

// MaxSpan is the length of the longest booking. Its pages and its job fit in one transaction, with room to spare.
const MaxSpan = 45 * 24 * time.Hour

// Load is an amount of a pool's capacity. Its units are whole numbers, so that sums are exact.
type Load struct {
	Millicores int64 `json:"millicores"`
	MiB        int64 `json:"mib"` // This is memory.
	DiskMiB    int64 `json:"diskmib,omitempty"`
}

// Unlimited is the capacity of a dimension that a pool does not count.
const Unlimited = math.MaxInt64

// Plus returns the sum of two loads.
func (l Load) Plus(other Load) Load {
	return Load{
		Millicores: l.Millicores + other.Millicores,
		MiB:        l.MiB + other.MiB,
		DiskMiB:    l.DiskMiB + other.DiskMiB,
	}
}

// Negated returns the load that cancels l.
func (l Load) Negated() Load {
	return Load{Millicores: -l.Millicores, MiB: -l.MiB, DiskMiB: -l.DiskMiB}
}

// Within reports whether l is at most capacity in every dimension.
func (l Load) Within(capacity Load) bool {
	return l.Millicores <= capacity.Millicores && l.MiB <= capacity.MiB && l.DiskMiB <= capacity.DiskMiB
}

// Booking is a load that is held on a pool for a span of time. The zero Booking holds nothing.
type Booking struct {
	Pool string `json:"pool"`
	Span
	Load
}

// Calendar answers questions about the bookings of one pool.
type Calendar struct {
	Capacity Load
	// Pages returns the page of a day. It is called only for the days that a question needs.
	Pages func(Day) Page
}

// Peak returns, for each dimension, the most that is booked in any minute of a span.
func (c Calendar) Peak(span Span) Load {
	var peak Load
	for day := range span.Days() {
		for step, load := range c.Pages(day).steps(day, span.From) {
			if step.From >= span.To {
				break
			}
			peak.Millicores = max(peak.Millicores, load.Millicores)
			peak.MiB = max(peak.MiB, load.MiB)
			peak.DiskMiB = max(peak.DiskMiB, load.DiskMiB)
		}
	}
	return peak
}

// FirstConflict finds the first minute of span in which extraLoad does not fit. found is false if extraLoad fits throughout.
//
// The result begins at that minute, and goes on for as long as extraLoad does not fit, so that a search can skip all of it.
// It may go past the end of span, but not past the end of span's last day.
func (c Calendar) FirstConflict(extraLoad Load, span Span) (conflict Span, found bool) {
	for day := range span.Days() {
		for step, load := range c.Pages(day).steps(day, span.From) {
			fits := load.Plus(extraLoad).Within(c.Capacity)
			switch {
			case found && fits:
				return conflict, true
			case found:
				conflict.To = step.To
			case step.From >= span.To:
				return Span{}, false
			case !fits:
				conflict = step
				found = true
			}
		}
	}
	return conflict, found
}
