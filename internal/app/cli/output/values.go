package output

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// The functions in this file write values for people: in local time, and no more exactly than is useful.

// Time writes an instant, such as "2027-01-04 12:00:00 UTC".
func Time(instant time.Time) string {
	return instant.Local().Format("2006-01-02 15:04:05 MST")
}

// Interval writes the start of an interval, and then its length if it has one, such as "2027-01-04 12:00:00 UTC (+5m)".
func Interval(interval iso8601.Interval) string {
	if interval.Start.Equal(interval.End) {
		return Time(interval.Start)
	}
	return Time(interval.Start) + " (+" + Duration(interval.End.Sub(interval.Start)) + ")"
}

// Duration writes a duration without the zeros at its end: "1h30m", and not "1h30m0s".
func Duration(duration time.Duration) string {
	text := duration.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// Number writes a number with at most four decimals.
func Number(number float64) string {
	const scale = 1e4
	rounded := math.Round(number*scale) / scale
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Range writes "low-high", or one value if the two are equal.
func Range(low, high string) string {
	if low == high {
		return low
	}
	return low + "-" + high
}

// Bytes writes a size, such as "1.5 MiB". A negative size means that the size is not known, and gives an empty string.
func Bytes(size int64) string {
	if size < 0 {
		return ""
	}
	return humanize.IBytes(uint64(size))
}

// Count writes a number with a noun, such as "1 file" or "2 files".
func Count(count int, noun string) string {
	return english.Plural(count, noun, "")
}

// Money writes an amount with two decimals. An amount below 1 gets up to six decimals, so that a small price does not look like zero.
func Money(amount float64) string {
	if amount >= 1 {
		return strconv.FormatFloat(amount, 'f', 2, 64)
	}
	const endOfCents = len("0.00")
	text := strconv.FormatFloat(amount, 'f', 6, 64)
	return text[:endOfCents] + strings.TrimRight(text[endOfCents:], "0")
}

// Cost writes what a job has cost or, until that is known, the range of what it may cost.
func Cost(cost document.Cost) string {
	if cost.Actual != nil {
		return Money(*cost.Actual) + " " + cost.Currency
	}
	return Range(Money(cost.Min), Money(cost.Max)) + " " + cost.Currency
}

// WithNextTry returns the text of a failure, followed by the time of the next try. A zero time is left out.
func WithNextTry(failure string, nextTry time.Time) string {
	if nextTry.IsZero() {
		return failure
	}
	return failure + "; next try at " + Time(nextTry)
}
