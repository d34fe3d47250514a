package federation

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/platform/store"
)

// Find implements plannerapi.Federation. Another user's offer or job is reported as not found.
func (f *Federation) Find(ctx context.Context, caller plannerapi.Caller, ident string) (plannerapi.Remote, error) {
	relayed, err := f.loadRemote(ctx, ident)
	if err != nil {
		return nil, err
	}
	if relayed.relay.Owner != caller.User() {
		return nil, notFound(ident)
	}

	relayed.caller = caller
	return relayed, nil
}

func notFound(ident string) error {
	return fault.New(fault.NotFound, "there is no offer or job %s", fault.Quote(ident))
}

// loadRemote loads the relay of an ident, whoever owns it. The result has no caller yet.
func (f *Federation) loadRemote(ctx context.Context, ident string) (*remote, error) {
	if !routing.IsIdent(ident) {
		return nil, notFound(ident)
	}

	items, err := f.Store.Get(ctx, relayKey(ident))
	if err != nil {
		return nil, fmt.Errorf("load relay %s: %w", ident, err)
	}
	return f.decodeRemote(ctx, ident, items[0])
}

// decodeRemote decodes a stored relay, and finds its upstream. It returns a fault.NotFound if the item is missing or has expired.
func (f *Federation) decodeRemote(ctx context.Context, ident string, item store.Item) (*remote, error) {
	record := relay{version: item.Version}
	if err := store.Decode(item, &record); err != nil {
		return nil, err
	}
	if item.Version == 0 || f.Clock().After(item.Expires) {
		return nil, notFound(ident)
	}

	upstreams, err := f.upstreams(ctx)
	if err != nil {
		return nil, err
	}
	return &remote{federation: f, relay: record, upstream: f.upstreamOf(record, upstreams)}, nil
}

// upstreamOf returns the upstream at a relay's address. If several have that address, it prefers the name that the relay has stored.
// If none has that address, because the upstream has moved or was removed, the result calls the old address with no credentials.
func (f *Federation) upstreamOf(record relay, upstreams []upstream) upstream {
	found := f.untrustedUpstream(record.UpstreamName, record.UpstreamAddress)
	for _, candidate := range upstreams {
		if candidate.address != record.UpstreamAddress {
			continue
		}
		if candidate.Name == record.UpstreamName {
			return candidate
		}
		found = candidate
	}
	return found
}
