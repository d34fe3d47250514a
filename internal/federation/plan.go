package federation

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// The headers of a request that one planner passes to another.
const (
	// viaHeader lists the site IDs of the planners that the request has been through, with spaces between them.
	viaHeader = "Execplan-Via"
	// deadlineHeader has the number of milliseconds that are left for the answer.
	deadlineHeader = "Execplan-Deadline"
)

// forwardingHeader returns the headers for passing on a request that came through the planners in via. ctx must have a deadline.
func (f *Federation) forwardingHeader(ctx context.Context, via []string) map[string]string {
	sites := append(slices.Clip(via), f.Self.Site)

	// The upstream gets a tenth less time than we have, so that its answer still arrives in time.
	deadline, _ := ctx.Deadline()
	milliseconds := max(time.Until(deadline).Milliseconds()*9/10, 1)

	return map[string]string{
		viaHeader:      strings.Join(sites, " "),
		deadlineHeader: strconv.FormatInt(milliseconds, 10),
	}
}

// Plan implements plannerapi.Federation. It asks the upstreams while this planner makes its own offers, and merges the answers.
func (f *Federation) Plan(
	ctx context.Context, caller plannerapi.Caller, asked document.Request, planLocally plannerapi.PlanFunc,
) (document.Response, error) {
	via := strings.Fields(caller.Header.Get(viaHeader))
	if slices.Contains(via, f.Self.Site) {
		// The request has been here before. Merging no answers gives a NO that says so.
		return routing.Merge(nil, f.Currency, f.Clock()), nil
	}

	timeout := f.planTimeout(caller.Header)
	callCtx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	upstreams, err := f.upstreams(ctx)
	if err != nil {
		return document.Response{}, err
	}
	failures, err := f.failures(ctx)
	if err != nil {
		return document.Response{}, err
	}

	fanOut := newFanOut(f, caller, asked, via)
	selected := fanOut.selectUpstreams(upstreams, failures)
	nearHeadStart := timeout / 2
	var upstreamAnswers []routing.Answer
	var group sync.WaitGroup
	group.Go(func() { upstreamAnswers = fanOut.askNearThenFar(callCtx, selected, nearHeadStart) })

	ownAnswer, err := f.ownAnswer(asked, selected, planLocally)
	group.Wait()
	if err != nil {
		return document.Response{}, err
	}

	// If the user has gone, the calls were cancelled, and their failures say nothing about the upstreams.
	if ctx.Err() == nil && mayChangeFailures(fanOut.outcomes, failures) {
		if err := f.recordOutcomes(ctx, fanOut.outcomes, userCall); err != nil {
			f.Log.WarnContext(ctx, "the state of the upstreams could not be stored", "error", err)
		}
	}

	answers := slices.Concat([]routing.Answer{ownAnswer}, upstreamAnswers, selected.skipped)
	merged := routing.Merge(answers, f.Currency, f.Clock())
	merged.Offers, err = f.createRelays(ctx, caller, asked, merged.Offers, fanOut.upstreamOfOffer)
	if err != nil {
		return document.Response{}, err
	}
	return merged, nil
}

// planTimeout returns how long the upstreams get to answer. A planner that passes a request to us may shorten that time.
func (f *Federation) planTimeout(header http.Header) time.Duration {
	milliseconds, err := strconv.ParseInt(header.Get(deadlineHeader), 10, 32)
	if err != nil {
		return f.Settings.Deadline
	}
	return min(f.Settings.Deadline, time.Duration(milliseconds)*time.Millisecond)
}

// ownAnswer returns this planner's answer. A planner without pools could only say NO. So if an upstream is asked, such a planner
// gives an empty answer, which adds nothing to the merged response. Otherwise it plans anyway, so that the user gets a reason for the NO.
func (f *Federation) ownAnswer(asked document.Request, selected selection, planLocally plannerapi.PlanFunc) (routing.Answer, error) {
	asksUpstreams := len(selected.near) > 0 || len(selected.far) > 0
	if !f.HasPools && asksUpstreams {
		return routing.Answer{From: f.Self.Name}, nil
	}

	response, err := planLocally()
	if err != nil {
		return routing.Answer{}, err
	}
	for i := range response.Offers {
		response.Offers[i].Platform.LocalStorageCount = f.Settings.Datasets.CountNear(asked)
	}
	return routing.Answer{From: f.Self.Name, Response: response}, nil
}

// mayChangeFailures is false in the usual case, in which all the upstreams answered and none had failed before.
// The caller can then skip recordOutcomes, which would read the store.
func mayChangeFailures(outcomes outcomeMap, failures failureMap) bool {
	for name, errorText := range outcomes {
		if errorText != "" || failures[name].Count > 0 {
			return true
		}
	}
	return false
}
