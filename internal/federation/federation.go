// Package federation lets a planner ask others, merge their offers with its own, and stand in for them.
//
// It keeps no copy of their jobs' state. What it stores is which upstream an ident is on, and whose it is:
//
//	partition        sort                    value
//	relay/<ident>    -                       a relay
//	relays/<owner>   <newest first>/<ident>  nothing: the owner's list
//	upstreams        -                       those that are failing
package federation

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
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

// Directory is the registry.
type Directory interface {
	Resolve(ctx context.Context, identifier, standard string) (string, error)
	// Planners returns the records of the other planners that it knows.
	Planners(ctx context.Context) ([]document.Record, error)
}

// Federation implements api.Federation and api.Monitor.
type Federation struct {
	Settings routing.Settings
	// Self is our own platform. HasPools says that it may make offers.
	Self     document.Platform
	HasPools bool
	Currency string
	// Kept is how long after its booking we still know where a job is.
	Kept time.Duration
	// LargestBody is the most bytes that the home can relay in one reply, or zero for no limit.
	LargestBody int64

	Store     store.Store
	Seal      *seal.Box
	Directory Directory
	// Guarded makes the calls to addresses that come from a registry. Those that the operator wrote need no guard.
	Guarded http.RoundTripper
	Clock   func() time.Time
	Log     *slog.Logger

	failing cached[failures]
	members cached[[]upstream]
}

// cached is a value that is read again once it is a second old.
type cached[T any] struct {
	mutex sync.Mutex
	value T
	at    time.Time
}

func (c *cached[T]) get(now time.Time, read func() (T, error)) (value T, err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if now.Sub(c.at) >= time.Second {
		if value, err = read(); err != nil {
			return value, err
		}
		c.value, c.at = value, now
	}
	return c.value, nil
}

func (c *cached[T]) forget() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.at = time.Time{}
}
