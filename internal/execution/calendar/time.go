package calendar

import (
	"iter"
	"time"
)

const (
	secondsPerMinute = 60
	minutesPerDay    = 24 * 60
)

// Minute counts minutes since the start of 1970, in UTC.
type Minute int64

// Floor returns the minute that t lies in.
func Floor(t time.Time) Minute { return Minute(t.Unix() / secondsPerMinute) }

// Ceil returns the first minute that starts at or after t.
func Ceil(t time.Time) Minute { return Floor(t.Add(time.Minute - time.Nanosecond)) }

// Time returns the minute's first instant.
func (m Minute) Time() time.Time { return time.Unix(int64(m)*secondsPerMinute, 0).UTC() }

// Day returns the day that the minute lies in.
func (m Minute) Day() Day { return Day(m / minutesPerDay) }

// Day counts days since the start of 1970, in UTC.
type Day int64

// Start returns the day's first minute.
func (d Day) Start() Minute { return Minute(d) * minutesPerDay }

// String returns a date like 2027-01-05.
func (d Day) String() string { return d.Start().Time().Format(time.DateOnly) }

// Span is the minutes from From up to, but not including, To.
type Span struct {
	From Minute `json:"from"`
	To   Minute `json:"to"`
}

// Days yields each day that has at least one minute of the span.
func (s Span) Days() iter.Seq[Day] {
	return func(yield func(Day) bool) {
		if s.From >= s.To {
			return
		}
		for day := s.From.Day(); day.Start() < s.To; day++ {
			if !yield(day) {
				return
			}
		}
	}
}
