package coretest

import (
	"time"

	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/delivery"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/execution/reports"
	"github.com/execplan/execplan/internal/testkit"
)

// Config is what the core is built from. The alias saves each test an import.
type Config = core.Config

// Most services have a type named Service. These aliases give each a name of its own, so that one struct can embed them all.
type (
	bookingService   = booking.Service
	controlService   = control.Service
	reportsService   = reports.Service
	reconcileService = reconcile.Service
	deliveryService  = delivery.Service
)

// Service has the methods of all services of the core.
type Service struct {
	*bookingService
	*controlService
	*control.Outputs
	*reportsService
	*reconcileService
	*deliveryService

	// Core is what built the services. A server that is built from it shares their job store.
	Core *core.Core
}

// NewService builds all services as a home does. It panics if a port is missing.
// Two Services with the same Config share nothing but the ports, as two Lambda functions do.
func NewService(config Config) *Service {
	c := testkit.Must(core.New(config))
	return &Service{
		bookingService:   testkit.Must(c.NewBooking()),
		controlService:   testkit.Must(c.NewControl()),
		Outputs:          testkit.Must(c.NewOutputs()),
		reportsService:   testkit.Must(c.NewReports()),
		reconcileService: testkit.Must(c.NewReconciler()),
		deliveryService:  testkit.Must(c.NewDelivery()),
		Core:             c,
	}
}

// Now returns the planner's time.
func (s *Service) Now() time.Time {
	return s.Core.JobStore.Now()
}
