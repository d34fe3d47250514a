package routing

import (
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/model/document"
)

// identPattern matches 8 to 64 letters, digits, underscores and hyphens that do not start with a hyphen.
var identPattern = regexp.MustCompile(`^\w[\w-]{7,63}$`)

// IsIdent reports whether another planner's ident is safe to use in a URL's path and in a key of the store.
func IsIdent(text string) bool { return identPattern.MatchString(text) }

const (
	// maxClockSkew is how far another planner's clock may be behind this one's.
	maxClockSkew = time.Minute
	// maxYearsAhead is how far ahead a start can be before it is refused as a mistake.
	maxYearsAhead = 100
)

// Check returns an error if another planner's offer does not give what the request asks for.
// The error's text completes the sentence "an offer was dropped, because ...".
func Check(request document.Request, offer document.Offer, now time.Time) error {
	switch {
	case !isComplete(offer):
		return errors.New("it is not a whole offer")
	case offer.Status != document.OfferOpen || offer.Expires.Before(now.Add(-maxClockSkew)):
		return errors.New("it is not open")
	case offer.Cost.Min < 0 || offer.Cost.Max < offer.Cost.Min:
		return errors.New("its price makes no sense")
	case !sameExecutable(request.Executable, offer.Executable):
		return errors.New("it would run something else")
	case !hasTriggersAndCallouts(request, offer):
		return errors.New("it has other triggers or callouts")
	}

	if err := checkTime(request.Datetime, offer.Datetime[0], now); err != nil {
		return err
	}
	if err := checkCompute(request.Resources.MainCompute(), offer.Resources.MainCompute()); err != nil {
		return err
	}
	return checkStorage(request.Resources, offer.Resources)
}

// isComplete reports whether the offer has all the parts that this planner relies on.
func isComplete(offer document.Offer) bool {
	return IsIdent(offer.Ident) &&
		document.ParseWebURL(offer.Href) != nil &&
		document.ParseWebURL(offer.Job) != nil &&
		offer.Executable.Spec != nil &&
		len(offer.Resources.Compute) == document.MaxCompute &&
		len(offer.Datetime) == 1
}

func sameExecutable(requested, offered document.Executable) bool {
	if requested.Spec == nil || requested.Type != offered.Type {
		return false
	}
	return kinds.Of(requested).Matches(*requested.Spec, *offered.Spec)
}

// hasTriggersAndCallouts reports whether the offer has as many triggers and callouts as the request, and a URL for each trigger.
func hasTriggersAndCallouts(request document.Request, offer document.Offer) bool {
	if len(offer.Triggers) != len(request.Triggers) || len(offer.Callouts) != len(request.Callouts) {
		return false
	}
	lacksURL := func(trigger document.Trigger) bool { return document.ParseWebURL(trigger.Spec.Endpoint) == nil }
	return !slices.ContainsFunc(offer.Triggers, lacksURL)
}

// checkTime checks that the offered time meets one of the request's choices.
func checkTime(choices []document.Datetime, offered document.Datetime, now time.Time) error {
	lastStart := offered.Start.End
	if lastStart.Before(now.Add(-maxClockSkew)) || lastStart.After(now.AddDate(maxYearsAhead, 0, 0)) {
		return errors.New("its start makes no sense")
	}

	if len(choices) == 0 {
		choices = []document.Datetime{{}} // An empty choice allows any start, and needs at least the default duration.
	}
	for _, requested := range choices {
		if startMatches(requested, offered) && durationMatches(requested, offered) {
			return nil
		}
	}
	return errors.New("its start or its duration is not one that was asked for")
}

func startMatches(requested, offered document.Datetime) bool {
	if offered.Start.IsZero() {
		return false
	}
	if requested.Start.IsZero() {
		return true
	}
	return !offered.Start.Start.Before(requested.Start.Start) && !offered.Start.End.After(requested.Start.End)
}

func durationMatches(requested, offered document.Datetime) bool {
	return offered.MinDuration >= requested.ShortestDuration() &&
		offered.MaxDuration >= offered.MinDuration &&
		(requested.MaxDuration == 0 || offered.MaxDuration <= requested.MaxDuration)
}
