package federation

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// unacceptedRelayLifetime is how long we keep the relay of an offer that nobody has tried to accept.
	unacceptedRelayLifetime = 2 * iso8601.Day
	// maxStoredRequestBytes is the size of the largest request, in JSON, that is stored in a relay.
	maxStoredRequestBytes = 8 << 10
)

// relay is the stored record of an upstream's offer, and of its job, for which we pass on the user's calls.
type relay struct {
	// Ident is the same here as on the upstream, because callouts and the paths of results contain it.
	Ident string `json:"ident"`
	Owner string `json:"owner"`

	UpstreamName string `json:"upstream"`
	// UpstreamAddress is the URL at which we call the upstream.
	UpstreamAddress string `json:"address"`
	// UpstreamBaseURL is the URL by which the upstream knows itself. The links in its documents start with it.
	UpstreamBaseURL string `json:"base"`

	Platform document.Platform `json:"platform"`
	// Created is when we passed the offer on to the user.
	Created time.Time `json:"created"`
	// LatestEnd is the latest time at which the offer's booking can end.
	LatestEnd time.Time `json:"over"`
	// Request is what the user asked for. If another job takes the offer's slot first, the upstream refuses to accept the offer,
	// and sends fresh offers instead. remote.relayFreshOffers checks those against Request. Request is nil if it was too large to store.
	Request *document.Request `json:"request,omitempty"`
	// TriggerRoutes has the path of each trigger's URL on the upstream, below UpstreamBaseURL, in the order of the offer's triggers.
	TriggerRoutes []string `json:"triggers,omitempty"`
	// SigningKey signs the URLs that we give out for triggers and results.
	SigningKey string `json:"key"`

	// Listed is true if the offer is in its owner's list of jobs. It is set when the user tries to accept the offer, before the
	// upstream is called. That call can fail, so Listed does not prove that the offer was accepted.
	Listed bool `json:"listed,omitempty"`
	// CachedJob is the job as the list of jobs last showed it. It may be nil.
	CachedJob *document.Job `json:"last,omitempty"`
	// Summary is what the list shows if the upstream is down and there is no CachedJob.
	Summary jobSummary `json:"brief"`

	// version is the version of the stored item. It is zero for a new relay.
	version int64
}

// jobSummary has just enough of an offer to make a valid document of its job. It is small, however large the request is.
type jobSummary struct {
	document.Sections
	Name string        `json:"name"`
	Cost document.Cost `json:"cost"`
}

// summarize keeps an offer's executable, times, compute and cost, without the parts that can be large. name is the name of the request.
func summarize(name string, offer document.Offer) jobSummary {
	spec := *offer.Executable.Spec
	spec.Entrypoint = nil
	spec.Command = nil
	spec.Environment = nil
	spec.Parameters = nil
	spec.Options = nil

	compute := offer.Resources.MainCompute()
	compute.Volumes = nil

	summary := jobSummary{Name: name, Cost: offer.Cost}
	summary.Executable = offer.Executable
	summary.Executable.Spec = &spec
	summary.Datetime = offer.Datetime
	summary.Resources = summary.Resources.WithMainCompute(compute)
	return summary
}

// relayKey returns the key of an ident's relay. The partition has only this item, so "-" is a placeholder for the sort key.
func relayKey(ident string) store.Key { return store.Key{Partition: RelayPrefix + ident, Sort: "-"} }

// putRelay returns the change that stores a relay.
func (f *Federation) putRelay(record relay) (store.Change, error) {
	value, err := store.Encode(record)
	if err != nil {
		return store.Change{}, err
	}

	expires := record.Created.Add(unacceptedRelayLifetime)
	if record.Listed {
		expires = record.LatestEnd.Add(f.Retention)
	}
	return store.Put(store.Item{
		Key:     relayKey(record.Ident),
		Version: record.version,
		Value:   value,
		Expires: expires,
	}), nil
}

// createRelays stores a relay for each offer whose ident is in upstreamOfOffer, and puts our URLs into those offers.
// It returns them together with the other offers, which need no relay: this planner made them, or the user calls their planner directly.
// An offer is left out if the store rejects its relay, because its ident already has a relay or because the relay is too large.
func (f *Federation) createRelays(
	ctx context.Context, caller plannerapi.Caller, asked document.Request, offers []document.Offer, upstreamOfOffer map[string]upstream,
) ([]document.Offer, error) {
	storedRequest := requestToStore(asked)

	var changes []store.Change
	for i, offer := range offers {
		offeredBy, isRelayed := upstreamOfOffer[offer.Ident]
		if !isRelayed {
			continue
		}

		record := newRelay(offer, offeredBy, caller.User(), f.Clock())
		record.Request = storedRequest
		record.Summary = summarize(asked.Name, offer)
		change, err := f.putRelay(record)
		if err != nil {
			return nil, err
		}
		changes = append(changes, change)

		relayed := remote{federation: f, relay: record, upstream: offeredBy, caller: caller}
		offers[i] = relayed.rewriteOffer(offer)
	}
	if len(changes) == 0 {
		return offers, nil
	}

	rejected, err := f.writeNewRelays(ctx, changes)
	if err != nil {
		return nil, fmt.Errorf("save relays: %w", err)
	}
	isRejected := func(offer document.Offer) bool { return slices.Contains(rejected, relayKey(offer.Ident)) }
	return slices.DeleteFunc(offers, isRejected), nil
}

// requestToStore returns the request without the user's credentials, or nil if it is too large to store.
func requestToStore(asked document.Request) *document.Request {
	asked.Authentication = nil
	encoded, _ := json.Marshal(asked) // A request that was read from JSON or YAML can always be encoded.
	if len(encoded) > maxStoredRequestBytes {
		return nil
	}
	return &asked
}

func newRelay(offer document.Offer, offeredBy upstream, owner string, now time.Time) relay {
	baseURL := baseURLOf(offer)
	var triggerRoutes []string
	for _, trigger := range offer.Triggers {
		triggerRoutes = append(triggerRoutes, "/"+strings.TrimPrefix(trigger.Spec.Endpoint, baseURL+"/"))
	}

	// routing.Check has made sure that there is exactly one Datetime. Its Start is a range, so Start.End is the latest start.
	schedule := offer.Datetime[0]
	return relay{
		Ident:           offer.Ident,
		Owner:           owner,
		UpstreamName:    offeredBy.Name,
		UpstreamAddress: offeredBy.address,
		UpstreamBaseURL: baseURL,
		Platform:        offer.Platform,
		Created:         now.UTC().Truncate(time.Millisecond),
		LatestEnd:       schedule.Start.End.Add(schedule.MaxDuration.Std()),
		TriggerRoutes:   triggerRoutes,
		SigningKey:      rand.Text(),
	}
}

// writeNewRelays stores relays, in one transaction if it can. It returns the keys of the relays that the store rejected.
func (f *Federation) writeNewRelays(ctx context.Context, changes []store.Change) ([]store.Key, error) {
	err := f.Store.Write(ctx, changes...)
	if !isConflictOrLimit(err) {
		return nil, err
	}

	// An upstream has sent an ident that already has a relay, or a relay is too large.
	// A repeated ident must not replace the earlier relay, and the user must still get the other offers. So each relay is written alone.
	var rejected []store.Key
	for _, change := range changes {
		err := f.Store.Write(ctx, change)
		if isConflictOrLimit(err) {
			rejected = append(rejected, change.Key)
			continue
		}
		if err != nil {
			return nil, err
		}
	}
	return rejected, nil
}

func isConflictOrLimit(err error) bool {
	return errors.Is(err, store.ErrConflict) || errors.Is(err, store.ErrLimit)
}
