package iso8601

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// An interval must lie within these years.
const (
	minYear = 1970
	maxYear = 9999
)

// Interval is the instants from Start to End, both included. A single instant has Start equal to End.
type Interval struct {
	Start, End time.Time
}

// IsZero reports whether the interval was never set.
func (i Interval) IsZero() bool { return i.Start.IsZero() }

// String returns start/end in UTC, or only the start for a single instant.
func (i Interval) String() string {
	if i.Start.Equal(i.End) {
		return Format(i.Start)
	}
	return Format(i.Start) + "/" + Format(i.End)
}

// MarshalText implements encoding.TextMarshaler.
func (i Interval) MarshalText() ([]byte, error) { return []byte(i.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (i *Interval) UnmarshalText(text []byte) error {
	parsed, _, err := ParseInterval(string(text))
	*i = parsed
	return err
}

// ParseInterval reads an instant, a date (which means that whole day), start/end, start/T12:00Z or start/duration.
// An end like T12:00Z is a time of day on the date of the start.
// zoned is false if a time of day had no zone and was taken as UTC. Dates alone need no zone, so for them it is true.
func ParseInterval(text string) (interval Interval, zoned bool, err error) {
	startText, endText, hasEnd := strings.Cut(strings.TrimSpace(text), "/")
	switch {
	case repeatCount.MatchString(startText):
		return Interval{}, false, badInterval(text, "repeats, and a job starts once; list each start on its own")
	case strings.Contains(endText, "/"):
		return Interval{}, false, notATime(text)
	case looksLikeDuration(startText) && hasEnd:
		return Interval{}, false, badInterval(text, "is duration/end; write start/end or start/duration")
	case looksLikeDuration(startText):
		return Interval{}, false, badInterval(text, "is a lone duration; write start/duration, or give the job's length as minduration")
	}

	start, err := parseTimestamp(startText, nil)
	if err != nil {
		return Interval{}, false, err
	}
	end := start
	if hasEnd {
		end, err = parseEnd(strings.TrimSpace(endText), start)
		if err != nil {
			return Interval{}, false, err
		}
	}

	interval = Interval{Start: start.first.UTC(), End: end.last().UTC()}
	if interval.End.Before(interval.Start) {
		return Interval{}, false, badInterval(text, "ends before it starts; a range that passes midnight needs its end date")
	}
	if interval.Start.Year() < minYear || interval.End.Year() > maxYear {
		return Interval{}, false, fmt.Errorf("%s is outside the years %d to %d", fault.Quote(text), minYear, maxYear)
	}

	// An end without a zone takes the zone of the start. If the start is a whole day without a zone, the interval still counts
	// as zoned when the end is a whole day too, or has a zone of its own.
	endNeedsNoZone := end.zoned || end.wholeDay
	zoned = start.zoned || (start.wholeDay && endNeedsNoZone)
	return interval, zoned, nil
}

func badInterval(text, problem string) error {
	return fmt.Errorf("%s %s", fault.Quote(text), problem)
}

// parseEnd reads what follows the slash of an interval.
func parseEnd(text string, start timestamp) (timestamp, error) {
	if !looksLikeDuration(text) {
		return parseTimestamp(text, &start)
	}
	duration, err := ParseDuration(text)
	if err != nil {
		return timestamp{}, err
	}
	// A duration has no time of day that could lack a zone, so this end counts as zoned.
	return timestamp{first: start.first.Add(duration.Std()), zoned: true}, nil
}

var (
	// repeatCount matches the R or R5 that starts a repeating interval.
	repeatCount = regexp.MustCompile(`^[Rr]\d*$`)
	// durationStart matches the start of P1D, PT1H or 90m, and any number that is too short to be a year.
	durationStart = regexp.MustCompile(`(?i)^(P[T\d]|[\d.,]+\s*[ymwdhs]|\d{1,3}$)`)
)

func looksLikeDuration(text string) bool { return durationStart.MatchString(text) }
