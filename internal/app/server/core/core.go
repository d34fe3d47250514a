// Package core builds the services of the execution core from the ports that a home provides.
//
// A process builds only the services that it uses, so it needs only their ports. This package is apart from package
// server, so that a Lambda function without routes does not link the code of the routes.
package core

import (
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

// Config holds a home's ports and settings. Store, Storage, Clock and Log are always needed.
// Any other port may be nil, and a service that needs it then cannot be built.
type Config struct {
	Catalogue catalogue.Catalogue
	Policy    quota.Policy

	Store   store.Store
	Blobs   blob.Store
	Storage Storage
	// Seal encrypts the secrets in requests before they are stored.
	Seal    *seal.Box
	WakeUps wake.Scheduler
	// Runners must hold every runner that a pool names. The default runner is needed only by NewReconciler.
	Runners runner.Set

	// Send makes one attempt to deliver a callout.
	Send func(context.Context, callout.Message) callout.Result
	// URL is where others reach the planner. It begins the link to the job in a callout.
	URL string
	// CheckHost says why the planner may not connect to a host, if that is known without connecting.
	CheckHost func(host string) error

	// OrdersTimeout is how long an agent's call for new orders is held open. It is zero on AWS, where Lambda bills for the wait.
	OrdersTimeout time.Duration
	// Restored is when the records were restored from a backup, or zero.
	Restored time.Time

	Clock func() time.Time
	Log   *slog.Logger
	// Audit is told who accepted, changed and cancelled what. If it is nil, those entries go to Log.
	Audit *slog.Logger
	// Meter records metrics. It may be nil.
	Meter metrics.Meter
}

// Core builds services. They all share one job store, which keeps the list of calls that wait for a job to change.
// So when one service is told of a change, the calls that wait in another service wake up too.
type Core struct {
	Config
	JobStore *jobstore.Store
}

// New returns a Core. It fails if a port that every service needs is missing, or if a pool names an unknown runner.
func New(config Config) (*Core, error) {
	if err := config.Runners.CheckPools(config.Catalogue.Pools); err != nil {
		return nil, err
	}

	jobs, err := jobstore.New(jobstore.Config{
		Database:     config.Store,
		Reservations: config.Storage,
		Policy:       config.Policy,
		Clock:        config.Clock,
		Log:          config.Log,
		Audit:        config.Audit,
		Meter:        config.Meter,
	})
	if err != nil {
		return nil, err
	}
	return &Core{Config: config, JobStore: jobs}, nil
}

// NewBooking builds the service that plans, accepts and rejects offers. It needs Seal and CheckHost.
func (c *Core) NewBooking() (*booking.Service, error) {
	return booking.New(booking.Config{
		Jobs:      c.JobStore,
		Catalogue: &c.Catalogue,
		Policy:    c.Policy,
		Seal:      c.Seal,
		Storage:   c.Storage,
		CheckHost: c.CheckHost,
		Log:       c.Log,
		Meter:     c.Meter,
		Restored:  c.Restored,
	})
}

// NewControl builds the service with which users follow and steer their jobs.
func (c *Core) NewControl() (*control.Service, error) {
	return control.New(control.Config{Jobs: c.JobStore, Retention: c.Catalogue.Retention})
}

// NewOutputs builds the reader of jobs' logs and results. It needs Blobs.
func (c *Core) NewOutputs() (*control.Outputs, error) {
	return control.NewOutputs(c.Blobs)
}

// NewReports builds the service that answers agents. It needs Seal and Blobs.
func (c *Core) NewReports() (*reports.Service, error) {
	return reports.New(reports.Config{
		Jobs:             c.JobStore,
		Catalogue:        &c.Catalogue,
		Seal:             c.Seal,
		Blobs:            c.Blobs,
		OrdersTimeout:    c.OrdersTimeout,
		AgentsPullImages: c.Runners.AgentsPullImages,
	})
}

// NewReconciler builds the service that launches, watches and removes tasks. It needs Runners, WakeUps, Seal and Blobs.
func (c *Core) NewReconciler() (*reconcile.Service, error) {
	return reconcile.New(reconcile.Config{
		Jobs:    c.JobStore,
		Runners: c.Runners,
		WakeUps: c.WakeUps,
		Seal:    c.Seal,
		Blobs:   c.Blobs,
		Storage: c.Storage,
		Log:     c.Log,
	})
}

// NewDelivery builds the service that sends callouts. It needs Seal, Send and URL.
func (c *Core) NewDelivery() (*delivery.Service, error) {
	return delivery.New(delivery.Config{
		Jobs: c.JobStore,
		Seal: c.Seal,
		Send: c.Send,
		URL:  c.URL,
		Log:  c.Log,
	})
}

// NewSessions builds the store of the portal's sessions.
func (c *Core) NewSessions() (*session.Store, error) {
	return session.New(c.Store, c.Clock)
}
