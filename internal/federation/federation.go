// Package federation lets a planner ask other planners, its upstreams, and merge their offers with its own.
// It then relays the user's calls about those offers, and about their jobs.
//
// The upstream alone has the state of a job. This package stores which upstream has an ident, and which user owns it:
//
//	partition        sort                    value
//	relay/<ident>    -                       a relay
//	relays/<owner>   <newest first>/<ident>  none; the keys are the owner's list of jobs
//	upstreams        -                       the upstreams that are failing
package federation

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions of the store that this package uses. Their names are stored, so they must not change.
const (
	// RelayPrefix is followed by the ident of an offer.
	RelayPrefix = "relay/"
	// ListPrefix is followed by the name of a user.
	ListPrefix = "relays/"
	// UpstreamsPartition has one item, which lists the upstreams that are failing.
	UpstreamsPartition = "upstreams"
)

// Directory finds other planners in the registry.
type Directory interface {
	// Resolve returns the URL at which a registered resource serves a standard. It returns a fault.NotFound if there is none.
	// identifier is the resource's ivo:// name, and standard is the ID of a protocol, such as document.PlannerStandard.
	Resolve(ctx context.Context, identifier, standard string) (string, error)
	// Planners returns the records of all the other planners in the registry.
	Planners(ctx context.Context) ([]document.Record, error)
}

// Federation implements plannerapi.Federation and plannerapi.Monitor.
type Federation struct {
	Settings routing.Settings
	// Self describes this planner.
	Self document.Platform
	// HasPools is true if this planner can make offers of its own.
	HasPools bool
	// Currency is the currency of this planner's own prices.
	Currency string
	// Retention is how long after the end of its booking we remember which upstream has a job.
	Retention time.Duration
	// MaxReplyBytes is the number of bytes that one reply may have where this planner runs. Zero means no limit.
	MaxReplyBytes int64

	Store     store.Store
	Seal      *seal.Box
	Directory Directory
	// GuardedTransport makes the calls to addresses that come from a registry, and refuses private addresses.
	// The addresses that the operator wrote need no guard.
	GuardedTransport http.RoundTripper
	Clock            func() time.Time
	Log              *slog.Logger

	failureCache  cache[failureMap]
	upstreamCache cache[[]upstream]
}
