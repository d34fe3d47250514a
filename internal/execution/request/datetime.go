package request

import (
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// readDatetimes reads the choices of time. An entry with a list of starts gives one choice for each start.
func (r *reader) readDatetimes(list yamldoc.Value) []document.Datetime {
	var choices []document.Datetime
	for i, item := range list.List(MaxEntries) {
		fields := item.Fields()
		choice := document.Datetime{Entry: i}
		choice.MinDuration, choice.MaxDuration = readBounds(
			fields.Get("minduration"), fields.Get("maxduration"), yamldoc.Value.PositiveDuration)

		for _, start := range listStarts(fields.Get("start")) {
			choice.Start = r.readStart(start)
			choices = append(choices, choice)
		}
	}

	if len(choices) > MaxEntries {
		list.FailOverLimit("has %d starts; the limit is %d", len(choices), MaxEntries)
	}
	return choices
}

// listStarts returns the starts of one entry. There is always at least one, since an entry with no start is a choice too.
// A single start is returned as it is, so that its path in messages has no index.
func listStarts(value yamldoc.Value) []yamldoc.Value {
	starts := value.List(MaxEntries)
	if len(starts) == 0 || value.IsText() {
		return []yamldoc.Value{value}
	}
	return starts
}

// readStart reads an instant or a range. If the start is left out, it returns the zero Interval, which means as soon as possible.
func (r *reader) readStart(value yamldoc.Value) iso8601.Interval {
	text := value.Text() // This also records a mistake if the value is a list or a mapping.
	if !value.IsText() {
		return iso8601.Interval{}
	}

	interval, hasZone, err := iso8601.ParseInterval(text)
	if err != nil {
		value.Fail("%v", err)
		return interval
	}
	if !hasZone {
		r.warn(value.Issue("has no time zone, and is read as UTC"))
	}
	return interval
}
