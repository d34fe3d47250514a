package routing

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// MaxOffers is the most in a merged answer.
const MaxOffers = 32

// Answer is what came of asking one planner: its Response, or else the Trouble that kept it from giving one.
type Answer struct {
	From string
	document.Response
	Trouble string
}

// Vet drops the offers that break the request, with a warning for each.
func (a *Answer) Vet(r document.Request, now time.Time) {
	if a.Trouble == "" && a.Result != document.Yes && (a.Result != document.No || len(a.Reasons) == 0) {
		a.Trouble = "its reply is not a planner's"
	}
	a.Offers = slices.DeleteFunc(a.Offers, func(o document.Offer) bool {
		err := Check(r, o, now)
		if err != nil {
			a.Warnings = append(a.Warnings, fault.Issue{Text: "an offer was dropped, because " + err.Error()})
		}
		return err != nil || a.Result != document.Yes
	})
	if a.Result == document.Yes && len(a.Offers) == 0 && r.Executable.Spec != nil {
		a.Result, a.Reasons = document.No, []document.Reason{document.NoAnswer.At("", "it made no offer that keeps the request")}
	}
}

// Merge makes one response of several. Offers go by the minute of their start, then by price, and then by nearness to
// the data. A price in another currency cannot be compared, so it comes after. A site that is reached twice counts by its first answer.
func Merge(answers []Answer, currency string, now time.Time) document.Response {
	merged := document.Response{Result: document.No, Reasons: []document.Reason{}, Alternatives: []document.Alternative{}}
	reachedBy := map[string]int{}
	for i, a := range answers {
		if a.Trouble != "" {
			merged.Warnings = append(merged.Warnings, fault.Issue{Text: a.From + ": " + a.Trouble})
			a.Response = document.Response{Reasons: []document.Reason{document.NoAnswer.At("", "%s", a.Trouble)}}
		} else if a.Result == document.Yes {
			merged.Result = document.Yes
		}
		for _, o := range a.Offers {
			if first, known := reachedBy[o.Platform.Site]; !known || first == i || o.Platform.Site == "" {
				reachedBy[o.Platform.Site], merged.Offers = i, append(merged.Offers, o)
			}
		}
		for _, w := range a.Warnings[:min(len(a.Warnings), MaxOffers)] {
			merged.Warnings = appendNew(merged.Warnings, fault.Issue{Path: w.Path, Text: a.From + ": " + fault.Clip(w.Text, 2000)})
		}
		for _, reason := range a.Reasons[:min(len(a.Reasons), MaxOffers)] {
			if reason.Platform, reason.Text = cmp.Or(reason.Platform, a.From), fault.Clip(reason.Text, 2000); reason.Code != document.Cycle {
				merged.Reasons = appendNew(merged.Reasons, reason)
			}
		}
		for _, alternative := range a.Alternatives[:min(len(a.Alternatives), MaxOffers-len(merged.Alternatives))] {
			alternative.Platform = cmp.Or(alternative.Platform, a.From)
			if !slices.ContainsFunc(merged.Alternatives, func(b document.Alternative) bool { return b.Text == alternative.Text }) {
				merged.Alternatives = append(merged.Alternatives, alternative)
			}
		}
	}
	if merged.Result == document.No {
		if len(merged.Reasons) == 0 {
			merged.Reasons = append(merged.Reasons, document.Cycle.At("", "the request has been here before"))
		}
		return merged
	}

	minute := func(o document.Offer) time.Duration { return max(o.Datetime[0].Start.Start.Sub(now), 0) / time.Minute }
	foreign := func(o document.Offer) string {
		return map[bool]string{true: o.Cost.Currency + "."}[o.Cost.Currency != currency]
	}
	slices.SortStableFunc(merged.Offers, func(a, b document.Offer) int {
		return cmp.Or(cmp.Compare(minute(a), minute(b)), cmp.Compare(foreign(a), foreign(b)), cmp.Compare(a.Cost.Max, b.Cost.Max), cmp.Compare(b.Platform.Near, a.Platform.Near))
	})
	merged.Offers, merged.Reasons, merged.Alternatives = append([]document.Offer{}, merged.Offers[:min(len(merged.Offers), MaxOffers)]...), nil, nil
	for i := range merged.Offers {
		merged.Offers[i].Name = fmt.Sprintf("offer-%03d", i+1)
	}
	return merged
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
