package federation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// healthyAnswerTime is the longest that a healthy upstream is assumed to need for its answer to a request.
	healthyAnswerTime = 2 * time.Second
	// maxRefusalBytes limits the text of an upstream's refusal in a warning.
	maxRefusalBytes = 500
)

// fanOut sends one request to several upstreams, and collects what happens.
type fanOut struct {
	federation *Federation
	caller     plannerapi.Caller
	request    document.Request
	// via lists the site IDs of the planners that the request came through. It is empty if the request came straight from a user.
	via []string

	// mutex guards the fields below it while calls are running.
	mutex    sync.Mutex
	outcomes outcomeMap
	// upstreamOfOffer maps the ident of each offer that we must relay to the upstream that made it.
	upstreamOfOffer map[string]upstream
}

func newFanOut(f *Federation, caller plannerapi.Caller, asked document.Request, via []string) *fanOut {
	return &fanOut{
		federation:      f,
		caller:          caller,
		request:         asked,
		via:             via,
		outcomes:        outcomeMap{},
		upstreamOfOffer: map[string]upstream{},
	}
}

// askNearThenFar first asks the near upstreams, which hold some of the request's data.
// It asks the far upstreams only if no near upstream says YES, or if the near upstreams have not all answered after headStart.
func (f *fanOut) askNearThenFar(ctx context.Context, selected selection, headStart time.Duration) []routing.Answer {
	nearDone := make(chan []routing.Answer, 1)
	go func() { nearDone <- f.askAll(ctx, selected.near) }()

	select {
	case nearAnswers := <-nearDone:
		if slices.ContainsFunc(nearAnswers, isYes) {
			return nearAnswers
		}
		farAnswers := f.askAll(ctx, selected.far)
		return append(nearAnswers, farAnswers...)
	case <-time.After(headStart):
		farAnswers := f.askAll(ctx, selected.far)
		nearAnswers := <-nearDone
		return append(nearAnswers, farAnswers...)
	}
}

func isYes(answer routing.Answer) bool { return answer.Result == document.Yes }

// askAll asks upstreams in parallel, and returns their answers in the same order.
func (f *fanOut) askAll(ctx context.Context, upstreams []upstream) []routing.Answer {
	answers := make([]routing.Answer, len(upstreams))
	var group sync.WaitGroup
	for i, target := range upstreams {
		group.Go(func() { answers[i] = f.ask(ctx, target) })
	}
	group.Wait()
	return answers
}

// ask returns one upstream's answer, without the offers that do not give what was requested.
func (f *fanOut) ask(ctx context.Context, target upstream) routing.Answer {
	hadTooLittleTime := f.hasTooLittleTime(ctx)

	response, err := f.post(ctx, target)
	if err != nil {
		reason := f.describeError(ctx, target, err)
		// An upstream is not marked as failing for missing a deadline that was too close from the start.
		isExcused := hadTooLittleTime && ctx.Err() != nil
		if isOutage(err) && !isExcused {
			f.setOutcome(target, reason)
		}
		return routing.Answer{From: target.Name, Failure: reason}
	}

	// If our users share one account on the upstream, a request that names its VOSpace could reach other users' files.
	// reasonToSkip has looked in the request for the host name that we call. But the upstream may have a second host name,
	// which we learn only from the URLs of its offers. So we now look in the request for that name too.
	for _, offer := range response.Offers {
		if f.reachesSharedFiles(target, offer.Href) {
			return routing.Answer{From: target.Name, Failure: "left out, because " + sharedAccountReason}
		}
	}

	answer := routing.Answer{From: target.Name, Response: response}
	answer.DropInvalidOffers(f.request, f.federation.Clock())
	f.setOutcome(target, answer.Failure)
	answer.Offers = f.registerOffers(target, answer.Offers)
	return answer
}

// hasTooLittleTime reports whether ctx ends so soon that even a healthy upstream may not answer before then.
// That happens, for example, if the planner that passed the request to us gave us very little time.
func (f *fanOut) hasTooLittleTime(ctx context.Context) bool {
	// The operator's Deadline may itself be shorter than healthyAnswerTime. Without the limit of a third of it, every call
	// would then have too little time, and an upstream that hangs would never be marked as failing.
	// Even a far upstream usually gets half of the Deadline, which is more than that third.
	timeNeeded := min(healthyAnswerTime, f.federation.Settings.Deadline/3)

	deadline, _ := ctx.Deadline()
	return time.Until(deadline) < timeNeeded
}

func (f *fanOut) post(ctx context.Context, target upstream) (document.Response, error) {
	body, err := request.Write(f.requestFor(target))
	if err != nil {
		return document.Response{}, fmt.Errorf("encode request: %w", err)
	}
	return fetchDocument[document.Response](ctx, f.federation, call{
		upstream: target,
		caller:   &f.caller,
		method:   http.MethodPost,
		route:    "/request",
		body:     body,
		header:   f.federation.forwardingHeader(ctx, f.via),
	})
}

// requestFor returns the request as an upstream gets it. The user's credentials are left out, unless they are to be forwarded.
func (f *fanOut) requestFor(target upstream) document.Request {
	sent := f.request
	if target.Credentials != routing.Forward {
		sent.Authentication = nil
	}

	// The upstream sends the callouts (the messages about the job's status), and would fill in {{job.link}} with its own URL.
	// Users do not call an upstream that is not exposed, so that marker is replaced by the job's URL on this planner.
	if !target.Expose {
		sent.Callouts = slices.Clone(sent.Callouts)
		for i := range sent.Callouts {
			spec := &sent.Callouts[i].Spec
			spec.Content = callout.WithLinkTo(f.caller.BaseURL, spec.Content)
		}
	}
	return sent
}

// describeError returns what the user is told about a failed call, in which "it" is the upstream.
// If the failure is on our own side, its cause goes only to the log.
func (f *fanOut) describeError(ctx context.Context, target upstream, err error) string {
	if isOutage(err) {
		return err.Error()
	}
	if errors.As(err, new(*refusalError)) {
		return "it refuses: " + fault.Truncate(err.Error(), maxRefusalBytes)
	}

	f.federation.Log.ErrorContext(ctx, "an upstream could not be asked", "upstream", target.Name, "error", err)
	return "it could not be asked"
}

// setOutcome notes how the call to an upstream ended. An empty errorText means that the upstream answered.
func (f *fanOut) setOutcome(target upstream, errorText string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.outcomes[target.Name] = errorText
}

// registerOffers fills in the field Platform of each offer, and notes in upstreamOfOffer which offers we must relay.
// To relay an offer is to give the user our own URLs for it, and to pass the user's calls on to the upstream.
// It drops an offer if we already relay another upstream's offer with the same ident.
func (f *fanOut) registerOffers(target upstream, offers []document.Offer) []document.Offer {
	f.mutex.Lock()
	defer f.mutex.Unlock()

	offers = slices.DeleteFunc(offers, func(offer document.Offer) bool {
		_, taken := f.upstreamOfOffer[offer.Ident]
		return taken
	})

	for i, offer := range offers {
		platform := &offers[i].Platform
		platform.Name = cmp.Or(platform.Name, target.Name)
		platform.Site = cmp.Or(platform.Site, document.SiteID(target.address))
		platform.Via = append([]string{target.Name}, platform.Via...)
		platform.LocalStorageCount = max(platform.LocalStorageCount, target.Datasets.CountNear(f.request))

		switch {
		case platform.URL != "":
			// The offer comes from a planner further on, whose URL is already exposed. So the user calls platform.URL directly.
		case target.Expose:
			platform.URL = baseURLOf(offer)
		default:
			f.upstreamOfOffer[offer.Ident] = target
		}
	}
	return offers
}

// baseURLOf returns the URL by which the planner that sent an offer knows itself.
func baseURLOf(offer document.Offer) string {
	return strings.TrimSuffix(offer.Href, "/offers/"+offer.Ident)
}
