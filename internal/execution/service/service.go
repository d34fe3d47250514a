// Package service is what the planner does: plan, accept, follow, reconcile and deliver. It joins
// the rules to the ports, and is the same in every home.
//
// Calls from users and agents only change records. The store's feed turns each change
// into a call of Reconcile, which alone launches, stops and schedules, and one of Deliver.
package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/notify"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/wake"
)

// Config is what a Service is built from.
type Config struct {
	Catalogue catalogue.Catalogue
	Policy    quota.Policy
	Seal      *seal.Box
	Store     store.Store
	Blobs     blob.Store
	Storage   Storage
	// Wake and Runner are used only by Reconcile and Sweep.
	Wake   wake.Scheduler
	Runner runner.Runner
	// Send and URL, which is the planner's own, are used only by Deliver.
	Send func(context.Context, callout.Message) callout.Result
	URL  string
	// CheckHost says why the planner may not connect to a host, if that is known without connecting.
	CheckHost func(host string) error
	// HoldOrders is how long an agent's call for new orders is held open. Where waiting costs money, it is zero.
	HoldOrders time.Duration
	// AgentsPull says that agents fetch images themselves, and so need their logins.
	AgentsPull bool
	// Restored is when the records were taken from a backup, if they were. An offer from before may have been accepted since.
	Restored time.Time
	// Clock is time.Now outside tests.
	Clock func() time.Time
	// Audit is told who accepted and cancelled what. If it is nil, Log is.
	Log, Audit *slog.Logger
	// Meter may be nil.
	Meter metrics.Meter
}

// Service is the planner. Any number of them may share one store.
type Service struct {
	config  Config
	records jobstore.Records
	desk    desk
	bell    notify.Notifier
}

// New returns a Service.
func New(config Config) *Service {
	config.Audit = cmp.Or(config.Audit, config.Log)
	if config.Meter == nil {
		config.Meter = func(metrics.Metric, string, float64) {}
	}
	return &Service{
		config: config, records: jobstore.Records{Store: config.Store},
	}
}

// Now returns the planner's time, as records keep it.
func (s *Service) Now() time.Time { return s.config.Clock().UTC().Truncate(time.Millisecond) }

// Check reports whether the store answers.
func (s *Service) Check(ctx context.Context) error {
	_, err := s.records.Job(ctx, "check")
	return err
}

// random returns 26 characters that hold 130 random bits.
func random() string { return strings.ToLower(rand.Text()) }
