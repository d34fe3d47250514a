package cli

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// These put values into words for people: in local time, and no more exact than is useful.

func moment(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

func interval(i iso8601.Interval) string {
	if i.Start.Equal(i.End) {
		return moment(i.Start)
	}
	return moment(i.Start) + " (+" + length(i.End.Sub(i.Start)) + ")"
}

func startsWhen(s document.Sections) string {
	if s.HasStartTrigger() {
		return "when it is triggered, from " + moment(datetimeOf(s).Start.Start) + " to " + moment(datetimeOf(s).Start.End)
	}
	start := datetimeOf(s).Start.Start
	if wait := time.Until(start); wait >= time.Second {
		return "at " + moment(start) + ", in " + length(wait.Round(time.Second))
	}
	return "now"
}

// length writes a duration as 1h30m, not 1h30m0s.
func length(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

func ran(j document.Job) string {
	switch {
	case j.Started.IsZero():
		return ""
	case j.Ended.IsZero():
		return length(time.Since(j.Started).Round(time.Second))
	case j.Ended.Sub(j.Started) < time.Second:
		return length(j.Ended.Sub(j.Started).Round(time.Millisecond))
	}
	return length(j.Ended.Sub(j.Started).Round(100 * time.Millisecond))
}

func exitCode(j document.Job) string {
	if j.ExitCode == nil {
		return ""
	}
	return strconv.Itoa(*j.ExitCode)
}

func number(n float64) string { return strconv.FormatFloat(math.Round(n*1e4)/1e4, 'f', -1, 64) }

func between(least, most string) string {
	if least == most {
		return least
	}
	return least + "-" + most
}

func sizeText(spec document.ComputeSpec) string {
	return catalogue.Size{Cores: spec.MaxCores, Memory: spec.MaxMemory}.String()
}

func deliveryText(d document.Delivery) string {
	text := d.Callout + " for " + string(d.Status) + ": " + string(d.State)
	if d.Error != "" {
		text += " (try " + strconv.Itoa(d.Attempts) + "; last error: " + d.Error + ")"
	}
	return text
}

// bytesText is empty for a size that is not known.
func bytesText(n int64) string {
	if n < 0 {
		return ""
	}
	return humanize.IBytes(uint64(n))
}

func counted(n int, thing string) string { return english.Plural(n, thing, "") }

func deletionText(d document.Deletion) string {
	switch {
	case d.State == document.DeletionDone:
		return d.Storage + " has been deleted"
	case d.Error != "":
		return d.Storage + " could not be deleted (" + string(d.State) + "): " + d.Error
	case d.Due.IsZero():
		return d.Storage + " is deleted after its lifetime"
	}
	return d.Storage + " is kept until " + moment(d.Due)
}

func where(p document.Platform) string {
	text := p.Pool
	if p.Shape != "" {
		text += " (" + p.Shape + ")"
	}
	if len(p.Via) > 0 || p.URL != "" {
		text += " of " + p.Name + ", at " + cmp.Or(p.URL, strings.Join(p.Via, " > "))
	}
	return text
}

func price(cost document.Cost) string {
	if cost.Actual != nil {
		return money(*cost.Actual) + " " + cost.Currency
	}
	return between(money(cost.Min), money(cost.Max)) + " " + cost.Currency
}

// money shows cents, and as many more digits as a small amount has.
func money(amount float64) string {
	if amount >= 1 {
		return strconv.FormatFloat(amount, 'f', 2, 64)
	}
	text := strconv.FormatFloat(amount, 'f', 6, 64)
	return text[:4] + strings.TrimRight(text[4:], "0")
}
