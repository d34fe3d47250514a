package federation

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// maxWaitSeconds limits how long an upstream is asked to wait for a job to change. The wait must end within callTimeout.
const maxWaitSeconds = 20

// remote passes one user's calls about an offer or its job on to the upstream. It implements plannerapi.Remote.
type remote struct {
	federation *Federation
	relay      relay
	upstream   upstream
	caller     plannerapi.Caller
}

// offerRoute and jobRoute return paths that are valid both on the upstream and on this planner.
func (r *remote) offerRoute() string { return "/offers/" + r.relay.Ident }
func (r *remote) jobRoute() string   { return "/jobs/" + r.relay.Ident }

// newCall returns a call to the upstream that is made for the user.
func (r *remote) newCall(method, route string, body []byte) call {
	return call{
		upstream: r.upstream,
		caller:   &r.caller,
		method:   method,
		route:    route,
		body:     body,
	}
}

// Offer implements plannerapi.Remote.
func (r *remote) Offer(ctx context.Context) (document.Offer, error) {
	offer, err := fetchDocument[document.Offer](ctx, r.federation, r.newCall(http.MethodGet, r.offerRoute(), nil))
	if err != nil {
		return document.Offer{}, r.upstream.userError(err)
	}
	return r.rewriteOffer(offer), nil
}

// Answer implements plannerapi.Remote. It accepts or rejects the offer.
func (r *remote) Answer(ctx context.Context, status document.OfferStatus) (document.Offer, error) {
	if status == document.OfferAccepted {
		if err := r.addToList(ctx); err != nil {
			return document.Offer{}, err
		}
	}

	body := []byte(`{"status": "` + status + `"}`)
	offer, err := fetchDocument[document.Offer](ctx, r.federation, r.newCall(http.MethodPost, r.offerRoute(), body))
	if refusal, ok := errors.AsType[*refusalError](err); ok && refusal.Code == fault.SlotGone {
		freshOffers := r.relayFreshOffers(ctx, refusal.Offers)
		return document.Offer{}, plannerapi.WithFreshOffers(r.upstream.userError(err), freshOffers)
	}
	if err != nil {
		return document.Offer{}, r.upstream.userError(err)
	}
	return r.rewriteOffer(offer), nil
}

// relayFreshOffers checks the offers that the upstream made in place of an offer whose slot is gone, and stores relays for them.
// If they cannot be checked or stored, the list is empty and the user must send the request again. It never returns nil.
func (r *remote) relayFreshOffers(ctx context.Context, offers []document.Offer) []document.Offer {
	if r.relay.Request == nil {
		return []document.Offer{}
	}
	asked := *r.relay.Request

	valid := []document.Offer{}
	upstreamOfOffer := map[string]upstream{}
	for _, offer := range offers[:min(len(offers), routing.MaxOffers)] {
		if err := routing.Check(asked, offer, r.federation.Clock()); err != nil {
			continue
		}
		// The upstream does not know the values that we gave these two fields of the original offer.
		offer.Platform.Via = r.relay.Platform.Via
		offer.Platform.LocalStorageCount = r.relay.Platform.LocalStorageCount
		valid = append(valid, offer)
		upstreamOfOffer[offer.Ident] = r.upstream
	}

	relayed, err := r.federation.createRelays(ctx, r.caller, asked, valid, upstreamOfOffer)
	if err != nil {
		r.federation.Log.WarnContext(ctx, "fresh offers could not be stored", "upstream", r.upstream.Name, "error", err)
		return []document.Offer{}
	}
	return relayed
}

// Job implements plannerapi.Remote. The query's WAIT is the number of seconds for which the reply may wait for the job to change.
// Job shortens a WAIT that is too long, or that is negative and so has no limit.
func (r *remote) Job(ctx context.Context, query url.Values) (document.Job, error) {
	for name, values := range query {
		if !strings.EqualFold(name, "WAIT") {
			continue
		}
		seconds, _ := strconv.Atoi(values[0]) // A value that is not a number is left for the upstream to refuse.
		if seconds < 0 || seconds > maxWaitSeconds {
			query.Set(name, strconv.Itoa(maxWaitSeconds))
		}
	}
	return r.fetchJob(ctx, r.newCall(http.MethodGet, withQuery(r.jobRoute(), query), nil))
}

// Cancel implements plannerapi.Remote.
func (r *remote) Cancel(ctx context.Context) (document.Job, error) {
	return r.fetchJob(ctx, r.newCall(http.MethodPost, r.jobRoute(), []byte(`{"status": "CANCELLED"}`)))
}

// fetchJob makes a call whose reply is the job. It checks that the reply has the parts that other code relies on.
func (r *remote) fetchJob(ctx context.Context, c call) (document.Job, error) {
	job, err := fetchDocument[document.Job](ctx, r.federation, c)
	if err != nil {
		return document.Job{}, r.upstream.userError(err)
	}

	isComplete := job.Status != "" && job.Executable.Spec != nil && len(job.Datetime) > 0 && len(job.Resources.Compute) > 0
	if !isComplete {
		return document.Job{}, r.upstream.userError(&outageError{reason: notAPlanner})
	}
	return r.rewriteJob(job), nil
}

// Control implements plannerapi.Remote. It posts a form to the job, as clients of UWS do.
// UWS is the IVOA's Universal Worker Service, a standard for controlling jobs over HTTP.
func (r *remote) Control(ctx context.Context, form url.Values) error {
	// PHASE=RUN is how a client of UWS accepts the offer.
	if strings.EqualFold(form.Get("PHASE"), "RUN") {
		if err := r.addToList(ctx); err != nil {
			return err
		}
	}

	callCtx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	post := r.newCall(http.MethodPost, r.jobRoute(), []byte(form.Encode()))
	post.header = map[string]string{"Content-Type": document.MediaTypes[document.AsForm]}
	response, err := r.federation.send(callCtx, post)
	if err != nil {
		return r.upstream.userError(err)
	}
	defer response.Body.Close()

	// In UWS, ACTION deletes the job, and DESTRUCTION changes when the job is deleted.
	// Either makes the relay's CachedJob wrong, so the user's list of jobs must stop showing it.
	if form.Has("ACTION") || form.Has("DESTRUCTION") {
		return r.saveCachedJob(ctx, nil)
	}
	return nil
}

// Results implements plannerapi.Remote.
func (r *remote) Results(ctx context.Context, query url.Values) (document.ResultList, error) {
	route := r.jobRoute() + "/results"
	list, err := fetchDocument[document.ResultList](ctx, r.federation, r.newCall(http.MethodGet, withQuery(route, query), nil))
	if err != nil {
		return document.ResultList{}, r.upstream.userError(err)
	}

	// Next is the upstream's URL of the next page. We keep its query, and put that on our own URL.
	if _, nextQuery, found := strings.Cut(list.Next, "?"); found {
		list.Next = r.caller.BaseURL + route + "?" + nextQuery
	}
	list.Results = r.rewriteResults(list.Results)
	return list, nil
}
