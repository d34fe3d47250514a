// Package service builds all services of the core from one Config, for callers that do not take the parts one by one.
package service

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/delivery"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/execution/reports"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/wake"
)

// Storage is all that the core needs of the planner's own VOSpace, and of the locations that requests name.
type Storage interface {
	jobstore.Reservations
	booking.Storage
	reconcile.Storage
}

// Config is what a Service is built from.
type Config struct {
	Catalogue catalogue.Catalogue
	Policy    quota.Policy
	Seal      *seal.Box
	Store     store.Store
	Blobs     blob.Store
	Storage   Storage
	Wake      wake.Scheduler
	Runner    runner.Runner
	Send      func(context.Context, callout.Message) callout.Result
	URL       string
	CheckHost func(host string) error

	HoldOrders time.Duration
	AgentsPull bool
	Restored   time.Time
	Clock      func() time.Time
	Log, Audit *slog.Logger
	Meter      metrics.Meter
}

// The parts, and the types of their calls.
type (
	Booking       = booking.Service
	Control       = control.Service
	Outputs       = control.Outputs
	Reports       = reports.Service
	Reconciler    = reconcile.Service
	Delivery      = delivery.Service
	Sessions      = session.Store
	Answer        = booking.Answer
	SlotGoneError = booking.SlotGoneError
	Filter        = control.Filter
	Page          = control.Page
	Visitor       = session.Visitor
)

// Place is control.ListPosition.
var Place = control.ListPosition

// Service holds the parts. A part whose dependencies are missing from the Config is nil.
type Service struct {
	*Booking
	*Control
	*Outputs
	*Reports
	*Reconciler
	*Delivery
	*Sessions
	JobStore *jobstore.Store
}

// New returns a Service.
func New(c Config) *Service {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	c.Seal = cmp.Or(c.Seal, &seal.Box{})
	if c.Storage == nil {
		c.Storage = struct{ Storage }{}
	}
	s := &Service{}
	s.JobStore, _ = jobstore.New(jobstore.Config{
		Database: c.Store, Reservations: c.Storage, Policy: c.Policy, Clock: c.Clock, Log: c.Log, Audit: c.Audit, Meter: c.Meter,
	})
	s.Booking, _ = booking.New(booking.Config{
		Jobs: s.JobStore, Catalogue: &c.Catalogue, Policy: c.Policy, Seal: c.Seal, Storage: c.Storage,
		CheckHost: c.CheckHost, Log: c.Log, Meter: c.Meter, Restored: c.Restored,
	})
	s.Control, _ = control.New(control.Config{Jobs: s.JobStore, Retention: c.Catalogue.Retention})
	s.Outputs, _ = control.NewOutputs(c.Blobs)
	blobs := c.Blobs
	if blobs == nil {
		blobs = struct{ blob.Store }{}
	}
	s.Reports, _ = reports.New(reports.Config{
		Jobs: s.JobStore, Catalogue: &c.Catalogue, Seal: c.Seal, Blobs: blobs, OrdersTimeout: c.HoldOrders,
		AgentsPullImages: func(string) bool { return c.AgentsPull },
	})
	s.Reconciler, _ = reconcile.New(reconcile.Config{
		Jobs: s.JobStore, Runners: runner.Set{runner.Default: c.Runner}, WakeUps: c.Wake,
		Seal: c.Seal, Blobs: blobs, Storage: c.Storage, Log: c.Log,
	})
	s.Delivery, _ = delivery.New(delivery.Config{Jobs: s.JobStore, Seal: c.Seal, Send: c.Send, URL: c.URL, Log: c.Log})
	s.Sessions, _ = session.New(c.Store, c.Clock)
	return s
}

// Now returns the planner's time.
func (s *Service) Now() time.Time { return s.JobStore.Now() }

// Check returns an error if the database does not answer.
func (s *Service) Check(ctx context.Context) error { return s.JobStore.Check(ctx) }

// Restore is reconcile.Restore.
func (s *Service) Restore(ctx context.Context, made time.Time) (int, error) {
	return reconcile.Restore(ctx, s.JobStore, made)
}
