package federation

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// upstream is another planner, with all that is needed to call it.
type upstream struct {
	routing.Upstream
	// address is the URL to call. It differs from the field URL if that holds a registry identifier (ivo://...), or is empty.
	address   string
	transport http.RoundTripper
	// unavailable says why the upstream must not be called, for example because its identifier is not in the registry.
	// It is empty if the upstream can be called.
	unavailable string
}

// operatorTransport calls the upstreams whose URLs are in the configuration. It waits up to a minute for the headers of a response.
var operatorTransport = outbound.OperatorTransport(time.Minute)

// isDiscovered reports whether the upstream was found in the registry, and is not in the configuration.
// Only the configuration sets the field URL. A discovered upstream has just an address.
func (u upstream) isDiscovered() bool { return u.URL == "" }

// upstreams returns the upstreams of the configuration, followed by the upstreams that are discovered in the registry.
func (f *Federation) upstreams(ctx context.Context) ([]upstream, error) {
	return f.upstreamCache.get(f.Clock(), func() ([]upstream, error) { return f.loadUpstreams(ctx) })
}

func (f *Federation) loadUpstreams(ctx context.Context) ([]upstream, error) {
	var upstreams []upstream
	for _, settings := range f.Settings.Upstreams {
		configured, err := f.resolve(ctx, settings)
		if err != nil {
			return nil, err
		}
		upstreams = append(upstreams, configured)
	}

	if len(f.Settings.Discover) == 0 {
		return upstreams, nil
	}
	return f.appendDiscovered(ctx, upstreams)
}

// resolve finds the address of an upstream that is in the configuration.
func (f *Federation) resolve(ctx context.Context, settings routing.Upstream) (upstream, error) {
	if !document.IsRegistryIdentifier(settings.URL) {
		return upstream{Upstream: settings, address: settings.URL, transport: operatorTransport}, nil
	}

	address, err := f.Directory.Resolve(ctx, settings.URL, document.PlannerStandard)
	if fault.CodeOf(err) == fault.NotFound {
		return upstream{Upstream: settings, transport: f.GuardedTransport, unavailable: err.Error()}, nil
	}
	if err != nil {
		return upstream{}, fmt.Errorf("look up upstream %s in the registry: %w", settings.Name, err)
	}
	return upstream{Upstream: settings, address: address, transport: f.GuardedTransport}, nil
}

// appendDiscovered adds the registry's planners that the operator wants, unless their addresses are in the list already.
func (f *Federation) appendDiscovered(ctx context.Context, upstreams []upstream) ([]upstream, error) {
	records, err := f.Directory.Planners(ctx)
	if err != nil {
		return nil, fmt.Errorf("discover upstreams in the registry: %w", err)
	}

	for _, record := range records {
		address := record.URLOf(document.PlannerStandard)
		isListed := slices.ContainsFunc(upstreams, func(listed upstream) bool { return listed.address == address })
		if !isListed && f.shouldDiscover(record.Identifier) {
			upstreams = append(upstreams, f.untrustedUpstream(record.Identifier, address))
		}
	}
	return upstreams, nil
}

// shouldDiscover reports whether an identifier has one of the prefixes that the operator listed.
func (f *Federation) shouldDiscover(identifier string) bool {
	// With the slash, the prefix "ivo://example.org/" also matches the identifier "ivo://example.org" itself.
	normalized := strings.ToLower(identifier) + "/"
	return slices.ContainsFunc(f.Settings.Discover, func(prefix string) bool { return strings.HasPrefix(normalized, prefix) })
}

// untrustedUpstream returns an upstream that the operator has not configured. It gets no credentials,
// and our calls to it may not go to a private address.
func (f *Federation) untrustedUpstream(name, address string) upstream {
	return upstream{
		Upstream:  routing.Upstream{Name: name, Credentials: routing.None},
		address:   address,
		transport: f.GuardedTransport,
	}
}
