// Package catalogue describes what the operator sells: pools, their shapes and prices,
// and the limits on what a request may ask for.
package catalogue

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// Catalogue is the part of the operator's configuration that planning uses.
type Catalogue struct {
	// Name is the planner's name, which its offers show.
	Name      string
	Currency  string
	Pools     []Pool
	Images    Images
	Notebooks Notebooks
	// Substitutes maps an accelerator type that a request may ask for to the type that the operator gives instead.
	Substitutes map[document.Type]document.Type

	// MaxDuration is the longest that a job may run.
	MaxDuration time.Duration
	// Horizon is how far ahead a job may start.
	Horizon time.Duration
	// OfferLifetime is the longest that an offer stays open.
	OfferLifetime time.Duration
	// Retention is how long a job's record is kept after its booking ends.
	Retention time.Duration
	// MaxLifetime is the longest that managed storage may be kept.
	MaxLifetime time.Duration
	// MaxLog is how many bytes of one job's log are kept.
	MaxLog int64
}

// Default returns the catalogue of an operator who has set nothing. It has no pools.
func Default() Catalogue {
	return Catalogue{
		Name:          "execplan",
		Currency:      "USD",
		MaxDuration:   7 * iso8601.Day,
		Horizon:       366 * iso8601.Day,
		OfferLifetime: 5 * time.Minute,
		Retention:     30 * iso8601.Day,
		MaxLifetime:   366 * iso8601.Day,
		Notebooks:     Notebooks{Image: defaultNotebookImage},
		MaxLog:        64 << 20,
	}
}

// Pool returns the pool with the given name, and whether there is one.
func (c *Catalogue) Pool(name string) (*Pool, bool) {
	i := slices.IndexFunc(c.Pools, func(pool Pool) bool { return pool.Name == name })
	if i < 0 {
		return nil, false
	}
	return &c.Pools[i], true
}
