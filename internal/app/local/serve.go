package local

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/unixsocket"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// reconcileWorkers is how many jobs are reconciled at once. It is well above the number of
	// cores, because most of the time goes in waiting for a disk or the container engine.
	reconcileWorkers = 32
	sweepInterval    = 15 * time.Second
)

// These are the limits of the HTTP servers.
const (
	readHeaderTimeout = 10 * time.Second
	readTimeout       = 2 * time.Minute
	idleTimeout       = 2 * time.Minute
	maxHeaderBytes    = 64 << 10
	// shutdownTimeout is how long calls that are under way may still take once the planner is told to stop.
	shutdownTimeout = 10 * time.Second
)

// Serve runs the planner until ctx ends, and then closes it. Jobs that are running go on without it.
func (p *Planner) Serve(ctx context.Context) error {
	agentListener, err := p.runner.Listen(ctx)
	if err != nil {
		return errors.Join(err, p.listener.Close(), p.store.Close())
	}
	removeLeftoverSnapshots(p.stateDir)
	backupListener, err := unixsocket.Listen(ctx, backupSocket(p.stateDir))
	if err != nil {
		return errors.Join(err, agentListener.Close(), p.listener.Close(), p.store.Close())
	}

	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, p.control.StopWaiting)
	group.Go(func() error { return serveHTTP(ctx, p.listener, p.userHandler) })
	group.Go(func() error { return serveHTTP(ctx, agentListener, p.agentHandler) })
	group.Go(func() error { return serveHTTP(ctx, backupListener, http.HandlerFunc(p.serveBackup)) })
	group.Go(func() error { return p.store.Follow(ctx, p.handleChanges) })

	// These loops cannot fail. They end when ctx does.
	var loops sync.WaitGroup
	loops.Go(func() { p.timers.Run(ctx, p.reconcileQueue.Add) })
	loops.Go(func() { p.reconcileQueue.Run(ctx, reconcileWorkers, p.reconcile) })
	loops.Go(func() { p.sweepRegularly(ctx) })
	loops.Go(func() { p.worker.Serve(ctx) })

	err = group.Wait()
	loops.Wait()
	p.deliveries.Wait()
	return errors.Join(err, p.store.Close())
}

// serveHTTP serves until ctx ends, and then gives the calls that are under way some time to finish.
func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		// Some calls have not finished in time, so they are cut off.
		return server.Close()
	}
	return nil
}

// handleChanges gets the keys of changed items from the store's feed. For each job among them, it wakes the calls that
// wait for the job, has the job reconciled, and sends its callouts.
func (p *Planner) handleChanges(ctx context.Context, keys []store.Key) error {
	for _, key := range keys {
		ident, isJob := jobstore.JobOf(key)
		if !isJob {
			continue
		}
		p.control.Changed(ident)
		p.reconcileQueue.Add(ident)
		p.deliveries.Go(func() { p.deliver(ctx, ident) })
	}
	return nil
}

func (p *Planner) deliver(ctx context.Context, ident string) {
	err := p.delivery.Deliver(ctx, ident)
	if err != nil && ctx.Err() == nil {
		p.log.Error("a job's callouts could not be advanced; they will be tried again", "job", ident, "error", err)
	}
}

func (p *Planner) reconcile(ctx context.Context, ident string) {
	err := p.reconciler.Reconcile(ctx, ident)
	if err != nil && ctx.Err() == nil {
		p.log.Error("a job could not be advanced; the sweep will try again", "job", ident, "error", err)
	}
}

// sweepRegularly repeats two steps until ctx ends. It queues the jobs that are due to be reconciled, in case their wake-ups or
// other events were lost. Then it deletes the store's expired items.
func (p *Planner) sweepRegularly(ctx context.Context) {
	for ctx.Err() == nil {
		sweepErr := p.reconciler.Sweep(ctx, p.reconcileQueue.Add)
		expireErr := p.store.Expire(ctx, time.Now())
		err := errors.Join(sweepErr, expireErr)
		if err != nil && ctx.Err() == nil {
			p.log.Error("the sweep failed", "error", err)
		}

		if err := retry.Sleep(ctx, sweepInterval); err != nil {
			return
		}
	}
}
