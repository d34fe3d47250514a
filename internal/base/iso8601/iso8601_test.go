package iso8601_test

import (
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
)

func TestDurationsAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"PT1H":        "PT1H",
		"P1H":         "PT1H",
		"1H":          "PT1H",
		"1D":          "P1D",
		"P1DT2H":      "P1DT2H",
		"P1W":         "P7D",
		"90m":         "PT1H30M",
		"1h30m":       "PT1H30M",
		"pt30m":       "PT30M",
		"P1H30M":      "PT1H30M",
		"1H30M":       "PT1H30M",
		"T30M":        "PT30M",
		"PT1.5H":      "PT1H30M",
		"PT0,5H":      "PT30M",
		"PT36H":       "P1DT12H",
		" 2 hours ":   "PT2H",
		"30 min":      "PT30M",
		"1 day 6 hrs": "P1DT6H",
		"45s":         "PT45S",
		"1500ms":      "PT1.5S",
		"PT0S":        "PT0S",
		"PT1.118S":    "PT1.118S",
	} {
		got, err := iso8601.ParseDuration(text)
		if err != nil || got.String() != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
}

func TestDurationsThatAreRefusedWithAdvice(t *testing.T) {
	for text, want := range map[string]string{
		"P6":                     "has no unit",
		"3600":                   "PT3600S",
		"1.5":                    "has no unit",
		"P30M":                   "write PT30M",
		"30M":                    "write PT30M",
		"p30m":                   "write PT30M",
		"P1D30M":                 "minutes or months",
		"PT1Y":                   "in days",
		"P1Y":                    "in days",
		"2 months":               "in days",
		"PT1D":                   "not a duration",
		"1m1h":                   "not a duration",
		"1h1h":                   "not a duration",
		"":                       "not a duration",
		"P":                      "not a duration",
		"PT":                     "not a duration",
		"-1h":                    "not a duration",
		"1:30":                   "not a duration",
		"soon":                   "not a duration",
		"1h30":                   "not a duration",
		"P99999999999999999999D": "longer than",
	} {
		got, err := iso8601.ParseDuration(text)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestStarts(t *testing.T) {
	for _, test := range []struct {
		text, want string
		zoned      bool
	}{
		{"2027-01-05T20:00Z", "2027-01-05T20:00:00Z", true},
		{"2027-01-05t20:00:07.25z", "2027-01-05T20:00:07.25Z", true},
		{"20270105T200007Z", "2027-01-05T20:00:07Z", true},
		{"2027-01-05 20:00:07 +0530", "2027-01-05T14:30:07Z", true},
		{"2027-01-05T20:00-08", "2027-01-06T04:00:00Z", true},
		{"2027-01-05 20:00 UTC", "2027-01-05T20:00:00Z", true},
		{"2027-01-05T20:00", "2027-01-05T20:00:00Z", false},
		{"2027-01-05", "2027-01-05T00:00:00Z/2027-01-05T23:59:59Z", true},
		{"2027-01-05/2027-01-06T12:00", "2027-01-05T00:00:00Z/2027-01-06T12:00:00Z", false},
		{"2027-01-05/P1D", "2027-01-05T00:00:00Z/2027-01-06T00:00:00Z", true},
		{"2027-01-05/2027-01-06", "2027-01-05T00:00:00Z/2027-01-06T23:59:59Z", true},
		{"2027-01-05T11:30Z/T12:00Z", "2027-01-05T11:30:00Z/2027-01-05T12:00:00Z", true},
		{"2027-01-05T11:30+09:00/12:00", "2027-01-05T02:30:00Z/2027-01-05T03:00:00Z", true},
		{"2027-01-05T22:00Z/T24:00Z", "2027-01-05T22:00:00Z/2027-01-06T00:00:00Z", true},
		{"2027-01-05T11:30Z / 2027-01-06T01:00+01:00", "2027-01-05T11:30:00Z/2027-01-06T00:00:00Z", true},
		{"2027-01-05T11:30Z/PT30M", "2027-01-05T11:30:00Z/2027-01-05T12:00:00Z", true},
		{"2027-01-05T11:30Z/90m", "2027-01-05T11:30:00Z/2027-01-05T13:00:00Z", true},
	} {
		got, zoned, err := iso8601.ParseInterval(test.text)
		if err != nil || got.String() != test.want || zoned != test.zoned {
			t.Errorf("%q: got %v, zoned %v, %v; want %s, zoned %v", test.text, got, zoned, err, test.want, test.zoned)
		}
	}
}

func TestStartsThatAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"PT1H/2027-01-05T20:00Z":    "duration/end",
		"PT1H":                      "lone duration",
		"R5/2027-01-05T20:00Z/PT1H": "repeats",
		"R/2027-01-05/P1D":          "repeats",
		"2027-02-30":                "exists",
		"2027-01-05T25:00Z":         "exists",
		"2027-01-05T20:60Z":         "exists",
		"2027-01-05T20:00+25:00":    "exists",
		"2027-01-05T22:00Z/T02:00Z": "passes midnight",
		"2027-01-05T20:00Z/30M":     "PT30M",
		"2027-01-05T20:00Z/30":      "has no unit",
		"1066-10-14":                "outside the years",
		"05/01/2027":                "not an ISO 8601 time",
		"5/1/27":                    "not an ISO 8601 time",
		"05.01.2027":                "not an ISO 8601 time",
		"tomorrow":                  "not an ISO 8601 time",
		"20:00":                     "not an ISO 8601 time",
		"":                          "not an ISO 8601 time",
		"2027-01-05/":               "not an ISO 8601 time",
	} {
		got, _, err := iso8601.ParseInterval(text)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func FuzzWhatIsWrittenReadsBack(f *testing.F) {
	for _, seed := range []string{
		"P1DT2H3M4.5S", "1h30m", "2027-01-05T11:30:00.123456789+01:00/T12:00Z", "2027-01-05/P1W", "1970-01-01T00:00+01",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if duration, err := iso8601.ParseDuration(text); err == nil {
			again, err := iso8601.ParseDuration(duration.String())
			if err != nil || again != duration {
				t.Errorf("%q is %v, which reads back as %v, %v", text, time.Duration(duration), again, err)
			}
		}
		if interval, _, err := iso8601.ParseInterval(text); err == nil {
			again, _, err := iso8601.ParseInterval(interval.String())
			if err != nil || again != interval {
				t.Errorf("%q is %v, which reads back as %v, %v", text, interval, again, err)
			}
		}
	})
}
