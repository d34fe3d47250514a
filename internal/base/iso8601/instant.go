package iso8601

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// Format writes t in UTC, with a Z.
func Format(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// Earliest returns the earlier of two times. A zero time means "never", so it is later than any other.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() {
		return b
	}
	if !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// ParseInstant reads a date and time. A date alone means its first instant, and no zone means UTC.
func ParseInstant(text string) (time.Time, error) {
	parsed, err := parseTimestamp(text, nil)
	if err != nil {
		return time.Time{}, err
	}
	return parsed.first.UTC(), nil
}

// timestamp is an instant or a whole day, as a user wrote it.
type timestamp struct {
	// first is the instant, or the first instant of the day, in the zone that it was written in.
	first time.Time
	// wholeDay says that the text had no time of day.
	wholeDay bool
	// zoned says that the text had a zone.
	zoned bool
}

// last returns the instant, or the last second of the day.
func (t timestamp) last() time.Time {
	if t.wholeDay {
		return t.first.Add(Day - time.Second)
	}
	return t.first
}

// timestampPattern matches a date, a time of day and a zone. Each is optional, and so are the hyphens and colons.
var timestampPattern = regexp.MustCompile(`(?i)^` +
	`(?:(\d{4})-?(\d\d)-?(\d\d))?` + // The date.
	`(?:(?:^T?|T|\s+)(\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d{1,9})\d*)?)?)?)?` + // A T or space, then hh:mm:ss.fraction.
	`\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?$`) // The zone.

// The groups that timestampPattern captures.
const (
	yearGroup = iota + 1
	monthGroup
	dayGroup
	hourGroup
	minuteGroup
	secondGroup
	fractionGroup
	zoneGroup
)

// parseTimestamp reads a date, with or without a time of day. For the end of an interval, start is not nil.
// The text may then leave out the date or the zone, which are taken from start. Otherwise, no zone means UTC.
func parseTimestamp(text string, start *timestamp) (timestamp, error) {
	match := timestampPattern.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return timestamp{}, notATime(text)
	}
	hasDate := match[yearGroup] != ""
	hasTime := match[hourGroup] != ""
	hasZone := match[zoneGroup] != ""

	var year, day int
	var month time.Month
	switch {
	case hasDate:
		year = digitsToInt(match[yearGroup])
		month = time.Month(digitsToInt(match[monthGroup]))
		day = digitsToInt(match[dayGroup])
	case hasTime && start != nil:
		year, month, day = start.first.Date()
	default:
		return timestamp{}, notATime(text)
	}

	zone, zoneExists := parseZone(match[zoneGroup])
	if !hasZone && start != nil {
		zone = start.first.Location()
	}
	sinceMidnight, timeExists := parseTimeOfDay(match)

	// time.Date turns a day like 30 February into a day of the next month.
	midnight := time.Date(year, month, day, 0, 0, 0, 0, zone)
	dateExists := midnight.Month() == month && midnight.Day() == day
	if !dateExists || !timeExists || !zoneExists {
		return timestamp{}, fmt.Errorf("%s is not a date and time that exists", fault.Quote(text))
	}
	return timestamp{first: midnight.Add(sinceMidnight), wholeDay: !hasTime, zoned: hasZone}, nil
}

func notATime(text string) error {
	return fmt.Errorf("%s is not an ISO 8601 time; write it like 2027-01-05T20:00Z", fault.Quote(text))
}

// parseTimeOfDay reads the time of day from a match of timestampPattern. It allows 24:00, which means the end of the day.
func parseTimeOfDay(match []string) (sinceMidnight time.Duration, exists bool) {
	const nanosecondPadding = "000000000"
	paddedFraction := match[fractionGroup] + nanosecondPadding

	hours := time.Duration(digitsToInt(match[hourGroup])) * time.Hour
	minutes := time.Duration(digitsToInt(match[minuteGroup])) * time.Minute
	seconds := time.Duration(digitsToInt(match[secondGroup])) * time.Second
	nanoseconds := time.Duration(digitsToInt(paddedFraction[:len(nanosecondPadding)]))

	sinceMidnight = hours + minutes + seconds + nanoseconds
	exists = sinceMidnight <= Day && minutes < time.Hour && seconds < time.Minute
	return sinceMidnight, exists
}

// parseZone reads a zone that timestampPattern has matched. An offset is like +05, +0530 or +05:30. Anything else is UTC.
func parseZone(text string) (zone *time.Location, exists bool) {
	isWest := strings.HasPrefix(text, "-")
	if !isWest && !strings.HasPrefix(text, "+") {
		return time.UTC, true
	}

	hours := time.Duration(digitsToInt(text[1:3])) * time.Hour
	minutes := time.Duration(digitsToInt(strings.TrimPrefix(text[3:], ":"))) * time.Minute
	offset := hours + minutes
	if isWest {
		offset = -offset
	}
	exists = hours < Day && minutes < time.Hour
	return time.FixedZone("", int(offset/time.Second)), exists
}

// digitsToInt reads digits that a pattern has matched. An empty string is zero.
func digitsToInt(digits string) int {
	value, _ := strconv.Atoi(digits)
	return value
}
