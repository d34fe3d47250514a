// Package iso8601 reads durations, instants and intervals, both in the forms that the Execution Planner draft prints
// and in the forms that people type. It writes them as strict ISO 8601.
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

// Day is always 24 hours, because the planner counts in UTC.
const Day = 24 * time.Hour

// maxDuration is low enough that the sum of a few durations cannot overflow a time.Duration.
const maxDuration = 50 * 365 * Day

// maxQuotedDigits is how much of a user's number is repeated in advice.
const maxQuotedDigits = 20

// Duration is a time.Duration that is written as ISO 8601.
type Duration time.Duration

// timeUnits are the units that follow the T of a duration, in order.
var timeUnits = []struct {
	letter string
	length time.Duration
}{
	{letter: "H", length: time.Hour},
	{letter: "M", length: time.Minute},
	{letter: "S", length: time.Second},
}

// Std returns d as a time.Duration.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String returns a form like P1DT2H30M, without the units that are zero.
func (d Duration) String() string {
	if d == 0 {
		return "PT0S"
	}

	text := append(make([]byte, 0, 32), 'P')
	text, rest := appendWholeUnits(text, d.Std(), Day, 'D')
	if rest > 0 {
		text = append(text, 'T')
	}
	text, rest = appendWholeUnits(text, rest, time.Hour, 'H')
	text, rest = appendWholeUnits(text, rest, time.Minute, 'M')
	if rest > 0 {
		seconds := float64(rest) / float64(time.Second)
		text = strconv.AppendFloat(text, seconds, 'f', -1, 64)
		text = append(text, 'S')
	}
	return string(text)
}

// appendWholeUnits appends the number of whole units in d, if there are any, and the unit's letter. It also returns what is left of d.
func appendWholeUnits(text []byte, d, unit time.Duration, letter byte) ([]byte, time.Duration) {
	if d < unit {
		return text, d
	}
	text = strconv.AppendInt(text, int64(d/unit), 10)
	return append(text, letter), d % unit
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	*d = parsed
	return err
}

const (
	// numberPattern allows a decimal point or a decimal comma.
	numberPattern = `\d+(?:[.,]\d+)?`
	unitPattern   = `(?i:ms|(?:week|day|hour|hr|minute|min|second|sec|month|year)s?|[ymwdhs])`
)

var (
	// numberWithoutUnit matches a duration like 3600 or P6, and captures the number.
	numberWithoutUnit = regexp.MustCompile(`^[Pp]?[Tt]?(` + numberPattern + `)$`)
	// durationPart matches one part of a duration, like T1H or "2 hours". It captures the T, the number and the unit.
	durationPart = regexp.MustCompile(`^([Tt]?)\s*(` + numberPattern + `)\s*(` + unitPattern + `)\s*`)
)

// ParseDuration reads PT1H30M, and everyday spellings such as P1H, 1D, 90m, 1h30m and "2 hours".
// It refuses, with advice, a text that could mean two things.
func ParseDuration(text string) (Duration, error) {
	if duration, ok := parseSimple(text); ok {
		return duration, nil
	}

	text = strings.TrimSpace(text)
	if match := numberWithoutUnit.FindStringSubmatch(text); match != nil {
		const message = "%s has no unit; write PT%[2]sS for seconds, PT%[2]sM for minutes, PT%[2]sH for hours or P%[2]sD for days"
		return 0, fmt.Errorf(message, fault.Quote(text), fault.Truncate(match[1], maxQuotedDigits))
	}

	parser := newDurationParser(text)
	for {
		if err := parser.readPart(); err != nil {
			return 0, err
		}
		if parser.rest == "" {
			break
		}
	}

	if parser.milliseconds > float64(maxDuration.Milliseconds()) {
		return 0, fmt.Errorf("%s is longer than 50 years", fault.Quote(text))
	}
	return Duration(time.Duration(math.Round(parser.milliseconds)) * time.Millisecond), nil
}

// parseSimple is the fast path for whole hours, minutes and seconds, as String writes them. It returns false for any other text.
// A stored job has ten such durations, and regular expressions would take a quarter of the time that it takes to read the job.
func parseSimple(text string) (Duration, bool) {
	rest, ok := strings.CutPrefix(text, "PT")
	if !ok || rest == "" {
		return 0, false
	}

	var total time.Duration
	for _, unit := range timeUnits {
		digits, after, found := strings.Cut(rest, unit.letter)
		if !found {
			continue
		}
		count, err := strconv.ParseUint(digits, 10, 16) // A count of 16 bits is at most 65535, so the total stays below maxDuration.
		if err != nil {
			return 0, false
		}
		total += time.Duration(count) * unit.length
		rest = after
	}
	return Duration(total), rest == ""
}

// durationParser adds up the parts of a duration, which must go from the largest unit to the smallest.
type durationParser struct {
	// text is the whole duration, for messages. rest is the part of it that is not yet read.
	text string
	rest string

	startsWithP bool
	// afterT says that the T has been read, which comes between the days and the hours.
	afterT bool
	// previousUnit is the unit of the last part that was read. Before the first part, it is larger than any unit.
	previousUnit time.Duration
	// milliseconds is the sum of the parts so far.
	milliseconds float64
}

func newDurationParser(text string) durationParser {
	parser := durationParser{text: text, rest: text, previousUnit: math.MaxInt64}
	if strings.HasPrefix(text, "P") || strings.HasPrefix(text, "p") {
		parser.startsWithP = true
		parser.rest = text[1:]
	}
	return parser
}

// readPart reads one number and its unit.
func (p *durationParser) readPart() error {
	match := durationPart.FindStringSubmatch(p.rest)
	if match == nil {
		return notADuration(p.text)
	}
	p.rest = p.rest[len(match[0]):]
	if match[1] != "" {
		p.afterT = true
	}
	number := match[2]
	unitName := match[3]

	unit, fixed := unitLength(unitName)
	if !fixed {
		return fmt.Errorf("%s counts in months or years, which have no fixed length; write it in days, like P30D", fault.Quote(p.text))
	}
	if p.couldMeanMonths(unitName) {
		return fmt.Errorf("%s could be minutes or months; write PT%sM", fault.Quote(p.text), fault.Truncate(number, maxQuotedDigits))
	}
	daysAfterT := unit >= Day && p.afterT
	outOfOrder := unit >= p.previousUnit
	if outOfOrder || daysAfterT {
		return notADuration(p.text)
	}

	count, err := strconv.ParseFloat(strings.Replace(number, ",", ".", 1), 64)
	if err != nil {
		return notADuration(p.text)
	}
	p.milliseconds += count * float64(unit.Milliseconds())
	p.previousUnit = unit
	return nil
}

// couldMeanMonths reports whether a unit is the single letter M, with no T and no hours before it to show that it means minutes.
func (p *durationParser) couldMeanMonths(unitName string) bool {
	if p.afterT || p.previousUnit == time.Hour {
		return false
	}
	// In everyday spelling, as in 90m, a small m means minutes.
	return unitName == "M" || (unitName == "m" && p.startsWithP)
}

func notADuration(text string) error {
	return fmt.Errorf("%s is not a duration; write it like PT1H30M, P2D or 90m", fault.Quote(text))
}

var unitsByFirstLetter = map[byte]time.Duration{
	'w': 7 * Day,
	'd': Day,
	'h': time.Hour,
	'm': time.Minute,
	's': time.Second,
}

// unitLength returns the length of a unit that matches unitPattern. It returns false for months and years.
func unitLength(name string) (length time.Duration, fixed bool) {
	name = strings.ToLower(name)
	if name == "ms" {
		return time.Millisecond, true
	}
	if strings.HasPrefix(name, "y") || strings.HasPrefix(name, "mo") {
		return 0, false
	}
	return unitsByFirstLetter[name[0]], true
}
