// Package iso8601 reads durations, instants and intervals in the forms that the
// draft prints and that people type, and writes them as strict ISO 8601.
package iso8601

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// Day is 24 hours: the planner counts in UTC.
const Day = 24 * time.Hour

// longest keeps every sum of a few durations inside time.Duration.
const longest = 50 * 365 * Day

// Duration is a time.Duration that is written as ISO 8601.
type Duration time.Duration

// Std returns d as a time.Duration.
func (d Duration) Std() time.Duration { return time.Duration(d) }

func (d Duration) String() string {
	rest := d.Std()
	if rest == 0 {
		return "PT0S"
	}
	text := "P"
	take := func(unit time.Duration, mark string) {
		if n := rest / unit; n > 0 {
			text += strconv.FormatInt(int64(n), 10) + mark
			rest %= unit
		}
	}
	take(Day, "D")
	if rest > 0 {
		text += "T"
	}
	take(time.Hour, "H")
	take(time.Minute, "M")
	if rest > 0 {
		text += strconv.FormatFloat(float64(rest)/float64(time.Second), 'f', -1, 64) + "S"
	}
	return text
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDuration(string(text))
	return err
}

var (
	bareNumber   = regexp.MustCompile(`^[Pp]?[Tt]?(\d+(?:[.,]\d+)?)$`)
	durationPart = regexp.MustCompile(`^([Tt]?)\s*(\d+(?:[.,]\d+)?)\s*((?i:ms|(?:week|day|hour|hr|minute|min|second|sec|month|year)s?|[ymwdhs]))\s*`)
)

// ParseDuration reads PT1H30M and its everyday spellings: P1H, 1D, 90m, 1h30m, 2 hours.
// It refuses, with advice, what could mean two things.
func ParseDuration(text string) (Duration, error) {
	if d, ok := parseWritten(text); ok {
		return d, nil
	}
	text = strings.TrimSpace(text)
	quoted := fault.Quote(text)
	if m := bareNumber.FindStringSubmatch(text); m != nil {
		return 0, fmt.Errorf("%s has no unit; write PT%[2]sS for seconds, PT%[2]sM for minutes, PT%[2]sH for hours or P%[2]sD for days",
			quoted, fault.Clip(m[1], 20))
	}
	malformed := fmt.Errorf("%s is not a duration; write it like PT1H30M, P2D or 90m", quoted)

	rest := text
	formal := strings.HasPrefix(text, "P") || strings.HasPrefix(text, "p")
	if formal {
		rest = text[1:]
	}
	var total float64
	afterT, previous := false, time.Duration(math.MaxInt64)
	for first := true; first || rest != ""; first = false {
		m := durationPart.FindStringSubmatch(rest)
		if m == nil {
			return 0, malformed
		}
		rest, afterT = rest[len(m[0]):], afterT || m[1] != ""
		number, mark := m[2], m[3]

		unit, fixed := unitOf(mark)
		saysMinutes := afterT || previous == time.Hour || mark == "m" && !formal
		switch {
		case !fixed:
			return 0, fmt.Errorf("%s counts in months or years, which have no fixed length; write it in days, like P30D", quoted)
		case strings.EqualFold(mark, "m") && !saysMinutes:
			return 0, fmt.Errorf("%s could be minutes or months; write PT%sM", quoted, fault.Clip(number, 20))
		case unit >= previous, unit >= Day && afterT:
			return 0, malformed
		}
		n, err := strconv.ParseFloat(strings.Replace(number, ",", ".", 1), 64)
		if err != nil {
			return 0, malformed
		}
		total += n * float64(unit/time.Millisecond)
		previous = unit
	}
	if total > float64(longest/time.Millisecond) {
		return 0, fmt.Errorf("%s is longer than 50 years", quoted)
	}
	return Duration(time.Duration(math.Round(total)) * time.Millisecond), nil
}

// parseWritten reads whole hours, minutes and seconds as String writes them. Every stored job has
// ten of these, and regular expressions would take a quarter of the time that reading one does.
func parseWritten(text string) (total Duration, ok bool) {
	rest, ok := strings.CutPrefix(text, "PT")
	for i, mark := range []string{"H", "M", "S"} {
		if digits, after, found := strings.Cut(rest, mark); found && ok {
			n, err := strconv.ParseUint(digits, 10, 16)
			total, rest, ok = total+Duration(time.Duration(n)*[]time.Duration{time.Hour, time.Minute, time.Second}[i]), after, err == nil
		}
	}
	return total, ok && rest == "" && text != "PT"
}

// unitOf returns the length of a unit that durationPart matched, if it has a fixed one.
func unitOf(mark string) (unit time.Duration, fixed bool) {
	switch mark = strings.ToLower(mark); {
	case mark == "ms":
		return time.Millisecond, true
	case mark[0] == 'y', strings.HasPrefix(mark, "mo"):
		return 0, false
	}
	return units[mark[0]], true
}

var units = map[byte]time.Duration{'w': 7 * Day, 'd': Day, 'h': time.Hour, 'm': time.Minute, 's': time.Second}
