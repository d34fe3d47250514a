package simulation

import (
	"context"
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/delivery"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/execution/reports"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// planner holds the real services, built on the simulation's ports.
type planner struct {
	booking    *booking.Service
	control    *control.Service
	reports    *reports.Service
	reconciler *reconcile.Service
	delivery   *delivery.Service
	files      *tree.Space
}

// newPlanner returns a planner for one call. As on Lambda, it is a process of its own:
// it has its own clock, and if it crashes, its caller lives on.
func (p *process) newPlanner() planner {
	callee := &process{world: p.world, id: p.id, skew: p.randomSkew()}
	ports := ports{process: callee, caller: p}
	database := storePort{ports}
	blobs := blobPort{ports}
	log := slog.New(slog.DiscardHandler)

	files := &tree.Space{Store: database, Blobs: blobs, Clock: callee.clock}
	storage := jobstorage.Service{Space: files}
	jobs := testkit.Must(jobstore.New(jobstore.Config{
		Database:     database,
		Reservations: storage,
		Policy:       policy,
		Clock:        callee.clock,
		Log:          log,
	}))

	return planner{
		files: files,
		booking: testkit.Must(booking.New(booking.Config{
			Jobs:      jobs,
			Catalogue: &p.catalogue,
			Policy:    policy,
			Seal:      p.seal,
			Storage:   storage,
			CheckHost: testkit.AnyHost,
			Log:       log,
		})),
		control: testkit.Must(control.New(control.Config{Jobs: jobs, Retention: retention})),
		reports: testkit.Must(reports.New(reports.Config{
			Jobs:             jobs,
			Catalogue:        &p.catalogue,
			Seal:             p.seal,
			Blobs:            blobs,
			AgentsPullImages: func(string) bool { return false },
		})),
		reconciler: testkit.Must(reconcile.New(reconcile.Config{
			Jobs:    jobs,
			Runners: runner.Set{runner.Default: runnerPort{ports}},
			WakeUps: wakePort{ports},
			Seal:    p.seal,
			Blobs:   blobs,
			Storage: storage,
			Log:     log,
		})),
		delivery: testkit.Must(delivery.New(delivery.Config{
			Jobs: jobs,
			Seal: p.seal,
			Send: ports.sendCallout,
			URL:  "https://" + plannerHost,
			Log:  log,
		})),
	}
}

// reconcileHandler returns an event handler that reconciles one job.
// A failed call is not repeated. The planner must recover through its own wake-ups and its sweep.
func reconcileHandler(ident string) func(*process) {
	return func(p *process) {
		err := p.newPlanner().reconciler.Reconcile(context.Background(), ident)
		if err != nil {
			p.failUnlessInjected(ident, err)
			p.recordFailedReconcile(p.jobs[ident])
		}
	}
}

// deliverHandler returns an event handler that sends one job's callouts.
func deliverHandler(ident string) func(*process) {
	return func(p *process) {
		err := p.newPlanner().delivery.Deliver(context.Background(), ident)
		p.failUnlessInjected(ident, err)
	}
}

// announceChanges sends events for the jobs that were just written, as the store's stream of changes does.
func (w *world) announceChanges() {
	for _, key := range w.store.TakeAnnounced() {
		ident, _ := jobstore.JobOf(key)
		w.sendEvent(reconcileHandler(ident))
		if w.jobs[ident].calloutCount > 0 {
			w.sendEvent(deliverHandler(ident))
		}
	}
}

// sweep is the planner's periodic work. It reconciles the jobs that are due, and cleans up the VOSpace.
func sweep(p *process) {
	services := p.newPlanner()
	err := services.reconciler.Sweep(context.Background(), func(ident string) {
		p.spawn(p.upTo(time.Second), reconcileHandler(ident))
	})
	if err != nil {
		p.failUnlessInjected("", err)
		for _, job := range p.jobs {
			p.recordFailedReconcile(job)
		}
	}

	err = services.files.RunDueTasks(context.Background(), time.Hour)
	p.failUnlessInjected("", err)
}
