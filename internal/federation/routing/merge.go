package routing

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// MaxOffers is the largest number of offers in a merged response.
	MaxOffers = 32
	// maxAlternatives is the largest number of alternatives in a merged response.
	maxAlternatives = 32
	// maxRemarks is how many warnings, and how many reasons, are taken from one answer.
	maxRemarks = 32
	// maxRemarkLength limits the text of each warning and reason, in bytes.
	maxRemarkLength = 2000
)

// Answer is the result of asking one planner.
type Answer struct {
	// From is the name of the planner.
	From string
	document.Response
	// Failure says why the planner gave no usable response. It is empty if it gave one.
	Failure string
}

// DropInvalidOffers checks the answer against the request. It drops each offer that fails Check, and adds a warning about it.
// If no offer is left, a YES becomes a NO. An answer that is neither a YES nor a NO with a reason gets a Failure.
func (a *Answer) DropInvalidOffers(request document.Request, now time.Time) {
	isYes := a.Result == document.Yes
	isExplainedNo := a.Result == document.No && len(a.Reasons) > 0
	if a.Failure == "" && !isYes && !isExplainedNo {
		a.Failure = "its reply is not a planner's"
	}

	valid := a.Offers[:0]
	for _, offer := range a.Offers {
		if err := Check(request, offer, now); err != nil {
			a.Warnings = append(a.Warnings, fault.Issue{Text: "an offer was dropped, because " + err.Error()})
			continue
		}
		if isYes {
			valid = append(valid, offer)
		}
	}
	a.Offers = valid

	// A request with no spec only asks about a type, so its YES needs no offers.
	if isYes && len(a.Offers) == 0 && request.Executable.Spec != nil {
		a.Result = document.No
		a.Reasons = []document.Reason{document.NoAnswer.ReasonAt("", "it made no offer that keeps the request")}
	}
}

// Merge makes one response from the answers of several planners. The response is YES if any answer is YES.
// currency is the currency of this planner's own prices. See compareOffers for the order of the offers.
func Merge(answers []Answer, currency string, now time.Time) document.Response {
	merged := document.Response{Result: document.No, Reasons: []document.Reason{}, Alternatives: []document.Alternative{}}
	for _, answer := range answers {
		if answer.Failure != "" {
			merged.Warnings = append(merged.Warnings, fault.Issue{Text: answer.From + ": " + answer.Failure})
			answer.Response = document.Response{Reasons: []document.Reason{document.NoAnswer.ReasonAt("", "%s", answer.Failure)}}
		}
		if answer.Result == document.Yes {
			merged.Result = document.Yes
		}
		merged.Warnings = appendWarnings(merged.Warnings, answer)
		merged.Reasons = appendReasons(merged.Reasons, answer)
		merged.Alternatives = appendAlternatives(merged.Alternatives, answer)
	}

	if merged.Result == document.Yes {
		return document.Response{Result: document.Yes, Offers: bestOffers(answers, currency, now), Warnings: merged.Warnings}
	}

	// A cycle means that the request has come back to a planner that had already passed it on.
	// Every NO has a reason, and appendReasons drops only the reasons about a cycle. So if no reason is left, the cause is a cycle.
	if len(merged.Reasons) == 0 {
		merged.Reasons = append(merged.Reasons, document.Cycle.ReasonAt("", "the request has been here before"))
	}
	return merged
}

func appendWarnings(warnings []fault.Issue, answer Answer) []fault.Issue {
	for _, warning := range firstN(answer.Warnings, maxRemarks) {
		text := answer.From + ": " + fault.Truncate(warning.Text, maxRemarkLength)
		warnings = appendIfNew(warnings, fault.Issue{Path: warning.Path, Text: text})
	}
	return warnings
}

// appendReasons leaves out the reasons that only say that the request went round in a cycle, which the user cannot act on.
func appendReasons(reasons []document.Reason, answer Answer) []document.Reason {
	for _, reason := range firstN(answer.Reasons, maxRemarks) {
		if reason.Code == document.Cycle {
			continue
		}
		reason.Platform = cmp.Or(reason.Platform, answer.From)
		reason.Text = fault.Truncate(reason.Text, maxRemarkLength)
		reasons = appendIfNew(reasons, reason)
	}
	return reasons
}

// appendAlternatives leaves out an alternative whose text is in the list already.
func appendAlternatives(alternatives []document.Alternative, answer Answer) []document.Alternative {
	for _, alternative := range firstN(answer.Alternatives, maxAlternatives-len(alternatives)) {
		hasSameText := func(other document.Alternative) bool { return other.Text == alternative.Text }
		if slices.ContainsFunc(alternatives, hasSameText) {
			continue
		}
		alternative.Platform = cmp.Or(alternative.Platform, answer.From)
		alternatives = append(alternatives, alternative)
	}
	return alternatives
}

// bestOffers returns the best offers of all the answers, in order, and names them by their position. It never returns nil.
func bestOffers(answers []Answer, currency string, now time.Time) []document.Offer {
	offers := collectOffers(answers)
	slices.SortStableFunc(offers, func(a, b document.Offer) int { return compareOffers(a, b, currency, now) })

	best := append([]document.Offer{}, firstN(offers, MaxOffers)...)
	for i := range best {
		best[i].Name = fmt.Sprintf("offer-%03d", i+1)
	}
	return best
}

// collectOffers returns the offers of all the answers.
// One planner, known by its site ID, may be reached through several upstreams. Its offers are taken only from the first such answer.
func collectOffers(answers []Answer) []document.Offer {
	var offers []document.Offer
	firstAnswerOfSite := map[string]int{}
	for i, answer := range answers {
		if answer.Failure != "" {
			continue
		}
		for _, offer := range answer.Offers {
			site := offer.Platform.Site
			first, seen := firstAnswerOfSite[site]
			if site != "" && seen && first != i {
				continue
			}
			firstAnswerOfSite[site] = i
			offers = append(offers, offer)
		}
	}
	return offers
}

// compareOffers puts first the offer with fewer whole minutes until its start, then the one with the lower maximum price,
// and then the one whose platform is near to more of the request's data.
// Prices in different currencies cannot be compared. So ownCurrency comes first, and the others follow in alphabetical order.
func compareOffers(a, b document.Offer, ownCurrency string, now time.Time) int {
	return cmp.Or(
		cmp.Compare(minutesUntilStart(a, now), minutesUntilStart(b, now)),
		compareCurrencies(a.Cost.Currency, b.Cost.Currency, ownCurrency),
		cmp.Compare(a.Cost.Max, b.Cost.Max),
		cmp.Compare(b.Platform.LocalStorageCount, a.Platform.LocalStorageCount),
	)
}

func minutesUntilStart(offer document.Offer, now time.Time) int64 {
	wait := max(offer.Datetime[0].Start.Start.Sub(now), 0)
	return int64(wait / time.Minute)
}

func compareCurrencies(a, b, own string) int {
	switch {
	case a == b:
		return 0
	case a == own:
		return -1
	case b == own:
		return 1
	}
	return cmp.Compare(a, b)
}

func firstN[T any](list []T, count int) []T { return list[:min(len(list), count)] }

func appendIfNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
