// Package federation lets a planner ask other planners, its upstreams, and merge their offers with its own.
// It then relays the user's calls about those offers, and about their jobs: it passes each call on, and returns the reply.
//
// The upstream alone has the state of a job. An offer and its job have the same ID, the ident.
// For each ident, this package stores a record, the relay, which says which upstream has the job and which user owns it:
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
	// Retention is how long we keep a job's relay, counted from the latest time at which the job's booking can end.
	Retention time.Duration
	// MaxReplyBytes limits each of our replies to a user, where the host imposes a limit, as AWS Lambda does. Zero means no limit.
	MaxReplyBytes int64

	Store store.Store
	// Seal holds the planner's sealing key, from which the key that signs our tokens is derived.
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
