package iso8601

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// Interval is the instants from Start to End, both included. A lone instant has Start equal to End.
type Interval struct {
	Start, End time.Time
}

// IsZero reports whether the interval was never set.
func (i Interval) IsZero() bool { return i.Start.IsZero() }

func (i Interval) String() string {
	if i.Start.Equal(i.End) {
		return Format(i.Start)
	}
	return Format(i.Start) + "/" + Format(i.End)
}

// MarshalText implements encoding.TextMarshaler.
func (i Interval) MarshalText() ([]byte, error) { return []byte(i.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (i *Interval) UnmarshalText(text []byte) (err error) {
	*i, _, err = ParseInterval(string(text))
	return err
}

// Format writes t in UTC, with a Z.
func Format(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Sooner returns the earlier of two times, of which a zero one is never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// ParseInstant reads a date and time. A lone date is its first instant, and no zone means UTC.
func ParseInstant(text string) (time.Time, error) {
	s, err := parseStamp(text, nil)
	return s.at.UTC(), err
}

// ParseInterval reads an instant, a date (that whole day), start/end, start/T12:00Z or
// start/duration. zoned is false if a time of day had no zone and was taken as UTC.
func ParseInterval(text string) (_ Interval, zoned bool, _ error) {
	from, to, hasEnd := strings.Cut(strings.TrimSpace(text), "/")
	switch {
	case repeats.MatchString(from):
		return Interval{}, false, fmt.Errorf("%s repeats, and a job starts once; list each start on its own", fault.Quote(text))
	case strings.Contains(to, "/"):
		return Interval{}, false, notATime(text)
	case isDuration(from) && hasEnd:
		return Interval{}, false, fmt.Errorf("%s is duration/end; write start/end or start/duration", fault.Quote(text))
	case isDuration(from):
		return Interval{}, false, fmt.Errorf("%s is a lone duration; write start/duration, or give the job's length as minduration", fault.Quote(text))
	}

	start, err := parseStamp(from, nil)
	if err != nil {
		return Interval{}, false, err
	}
	finish := start
	if hasEnd {
		if finish, err = parseEnd(strings.TrimSpace(to), start); err != nil {
			return Interval{}, false, err
		}
	}
	end := finish.last()
	if end.Before(start.at) {
		return Interval{}, false, fmt.Errorf("%s ends before it starts; a range that passes midnight needs its end date", fault.Quote(text))
	}
	if start.at.UTC().Year() < 1970 || end.UTC().Year() > 9999 {
		return Interval{}, false, fmt.Errorf("%s is outside the years 1970 to 9999", fault.Quote(text))
	}
	return Interval{start.at.UTC(), end.UTC()}, start.zoned || start.wholeDay && (finish.zoned || finish.wholeDay), nil
}

func parseEnd(text string, start stamp) (stamp, error) {
	if isDuration(text) {
		d, err := ParseDuration(text)
		return stamp{at: start.at.Add(d.Std()), zoned: true}, err
	}
	return parseStamp(text, &start)
}

var (
	repeats       = regexp.MustCompile(`^[Rr]\d*$`)
	durationStart = regexp.MustCompile(`(?i)^(P[T\d]|[\d.,]+\s*[ymwdhs]|\d{1,3}$)`)
	stampPattern  = regexp.MustCompile(`(?i)^(?:(\d{4})-?(\d\d)-?(\d\d))?` +
		`(?:(?:^T?|T|\s+)(\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d{1,9})\d*)?)?)?)?` +
		`\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?$`)
)

func isDuration(text string) bool { return durationStart.MatchString(text) }

func notATime(text string) error {
	return fmt.Errorf("%s is not an ISO 8601 time; write it like 2027-01-05T20:00Z", fault.Quote(text))
}

// stamp is one side of an interval, in the zone that it was written in.
type stamp struct {
	at              time.Time
	wholeDay, zoned bool
}

func (s stamp) last() time.Time {
	if s.wholeDay {
		return s.at.Add(Day - time.Second)
	}
	return s.at
}

// parseStamp reads a date, a time or both. An interval's end takes what it leaves out from start.
func parseStamp(text string, start *stamp) (stamp, error) {
	m := stampPattern.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil || m[1] == "" && (start == nil || m[4] == "") {
		return stamp{}, notATime(text)
	}
	year, month, day := number(m[1]), time.Month(number(m[2])), number(m[3])
	hour, minute, second := number(m[4]), number(m[5]), number(m[6])
	nano := number((m[7] + "000000000")[:9])
	zone, zoneOK := parseZone(m[8])
	if start != nil {
		if m[1] == "" {
			year, month, day = start.at.Date()
		}
		if m[8] == "" {
			zone = start.at.Location()
		}
	}

	date := time.Date(year, month, day, 0, 0, 0, 0, zone)
	midnight := hour == 24 && minute+second+nano == 0
	if !zoneOK || date.Month() != month || date.Day() != day || hour > 23 && !midnight || minute > 59 || second > 59 {
		return stamp{}, fmt.Errorf("%s is not a date and time that exists", fault.Quote(text))
	}
	at := time.Date(year, month, day, hour, minute, second, nano, zone)
	return stamp{at: at, wholeDay: m[4] == "", zoned: m[8] != ""}, nil
}

func parseZone(text string) (_ *time.Location, ok bool) {
	if text == "" || text[0] != '+' && text[0] != '-' {
		return time.UTC, true
	}
	hours, minutes := number(text[1:3]), number(strings.TrimPrefix(text[3:], ":"))
	offset := hours*3600 + minutes*60
	if text[0] == '-' {
		offset = -offset
	}
	return time.FixedZone("", offset), hours < 24 && minutes < 60
}

// number reads digits that a pattern has matched; none is zero.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
