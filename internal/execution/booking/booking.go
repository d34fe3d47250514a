// Package booking answers requests with offers, and books the offers that users accept.
//
// It only changes records. The database's feed then tells package reconcile of each new job.
package booking

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// Storage is what booking needs to know of the planner's own VOSpace, and of the other places where requests keep their data.
type Storage interface {
	// Survey checks and measures the storage that a request names. maxBytes is the quota of owner's VOSpace.
	Survey(ctx context.Context, owner string, maxBytes int64, request document.Sections) (planner.Survey, error)
	// Used returns how many bytes a user's VOSpace holds.
	Used(ctx context.Context, owner string) (int64, error)
}

// Config is what a Service is built from.
type Config struct {
	Jobs      *jobstore.Store
	Catalogue *catalogue.Catalogue
	Policy    quota.Policy
	// Seal encrypts the secrets of requests.
	Seal    *seal.Box
	Storage Storage
	// CheckHost returns an error if the planner may not connect to a host. It makes no connection itself.
	CheckHost func(host string) error
	Log       *slog.Logger
	// Meter records metrics. It may be nil.
	Meter metrics.Meter
	// Restored is when the records were restored from a backup, or zero. An offer from before that time cannot be accepted.
	// The backup does not show what happened after it was made, so an offer that looks open there may have run its job already.
	Restored time.Time
}

// Service plans, accepts and rejects offers. Any number of Services may share one database.
type Service struct {
	config  Config
	jobs    *jobstore.Store
	batcher batcher
}

// New returns a Service, or an error if a dependency is missing.
func New(config Config) (*Service, error) {
	switch {
	case config.Jobs == nil:
		return nil, errors.New("booking needs a job store")
	case config.Catalogue == nil:
		return nil, errors.New("booking needs a catalogue")
	case config.Seal == nil:
		return nil, errors.New("booking needs a seal for secrets")
	case config.Storage == nil:
		return nil, errors.New("booking needs a way to inspect storage")
	case config.CheckHost == nil:
		return nil, errors.New("booking needs a check of hosts")
	case config.Log == nil:
		return nil, errors.New("booking needs a log")
	}
	return &Service{config: config, jobs: config.Jobs}, nil
}

// Catalogue returns what the planner sells.
func (s *Service) Catalogue() *catalogue.Catalogue {
	return s.config.Catalogue
}

// count adds one to a metric, unless Config.Meter is nil. label says how the call ended, such as "ok" or "no".
func (s *Service) count(metric metrics.Metric, label string) {
	if s.config.Meter != nil {
		s.config.Meter(metric, label, 1)
	}
}

// randomText returns 26 characters that hold 130 random bits. It is used for idents, agents' tokens and triggers' keys.
func randomText() string {
	return strings.ToLower(rand.Text())
}
