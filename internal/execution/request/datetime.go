package request

import (
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// datetimes reads the choices of time. An entry with a list of starts gives one choice for each.
func (r *reader) datetimes(v yamldoc.Value) []document.Datetime {
	var all []document.Datetime
	for i, item := range v.List(MaxEntries) {
		f := item.Fields()
		d := document.Datetime{Entry: i}
		d.MinDuration, d.MaxDuration = bounds(f.Get("minduration"), f.Get("maxduration"), yamldoc.Value.PositiveDuration)

		start := f.Get("start")
		starts := start.List(MaxEntries)
		if len(starts) == 0 || start.IsText() {
			starts = []yamldoc.Value{start}
		}
		for _, start := range starts {
			d.Start = r.interval(start)
			all = append(all, d)
		}
	}
	if len(all) > MaxEntries {
		v.Exceed("has %d starts; the limit is %d", len(all), MaxEntries)
	}
	return all
}

func (r *reader) interval(v yamldoc.Value) iso8601.Interval {
	if text := v.Text(); v.IsText() {
		interval, zoned, err := iso8601.ParseInterval(text)
		if err != nil {
			v.Fail("%v", err)
		} else if !zoned {
			r.Warnings = append(r.Warnings, v.Issue("has no time zone, and is read as UTC"))
		}
		return interval
	}
	return iso8601.Interval{}
}
