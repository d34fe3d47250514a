package local

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/unixsocket"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/portal"
	"github.com/execplan/execplan/internal/vospace/fetch"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

// Serve runs the planner until ctx ends, and closes it. Jobs that are running go on without it.
func (p *Planner) Serve(ctx context.Context) error {
	agents, err := p.runner.Listen(ctx)
	if err != nil {
		return errors.Join(err, p.listener.Close(), p.store.Close())
	}
	removeSnapshots(p.state)
	backups, err := unixsocket.Listen(ctx, backupSocket(p.state))
	if err != nil {
		return errors.Join(err, agents.Close(), p.listener.Close(), p.store.Close())
	}
	users := server.NewAPI(p.service, &httpapi.Server{
		URL:     p.config.URL,
		MaxWait: longestWait,
		SignIn:  p.signIn,
		Callers: httpapi.LocalUser{},
		Log:     p.log,
	})
	users.UpSince = time.Now().Truncate(time.Second)
	users.RunnerProblem = p.Pools.Trouble
	users.RunnerNotes = p.Pools.Warnings
	users.Metrics = p.metrics
	if p.signIn != nil {
		users.Server.Callers = httpapi.Anonymous{}
	}

	machine, _ := os.Hostname() // the rest still tells the planners of one machine apart
	users.Site = document.SiteOf(machine + p.state + p.core.URL)
	around := server.Join(users, p.config, p.core, p.core.URL, p.guarded)
	forUsers, forAgents := http.NewServeMux(), http.NewServeMux()
	impersonator := inprocess.Impersonator{Server: users.Server, Routes: forUsers, Base: p.core.URL, Outside: p.guarded}
	flowRoutes, flowQueue := flows.Join(users, impersonator, p.core, &script.Sandbox{})
	fetcher := fetch.New(p.space, p.guarded, p.log)
	forUsers.Handle("/", users.Server.Handler(users.Routes(), around.Routes, flowRoutes))
	forAgents.Handle("/", agentapi.Handler(p.service, p.log))
	files := &vospaceapi.Service{Space: p.space, Authority: p.config.SpaceAuthority(), MaxListingBytes: largestListing, Fetcher: fetcher, Log: p.log}
	files.MountForUsers(forUsers, users.Server, server.StorageQuota(users))
	files.MountForAgents(forAgents, process.PlannerURL, p.service.Admit)

	pages := &portal.Portal{
		API:           users.Server,
		Name:          users.Booking.Catalogue().Name,
		Sessions:      p.service.Sessions,
		Limits:        users.Booking.Limits,
		Routes:        forUsers,
		Outside:       p.guarded,
		LargestUpload: largestUpload,
		Log:           p.log,
	}
	worker := background.Worker{
		Log:      p.log,
		Queues:   []*background.Queue{flowQueue, fetcher.Queue},
		Periodic: append(around.PeriodicTasks(), p.space.CleanupTask(background.SweepInterval)),
	}
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, p.service.StopWaiting)
	group.Go(func() error {
		return serveHTTP(ctx, p.listener, behind(p.config.Proxies, p.withNotebooks(pages.Handler())))
	})
	group.Go(func() error { return serveHTTP(ctx, agents, forAgents) })
	group.Go(func() error { return serveHTTP(ctx, backups, http.HandlerFunc(p.serveBackup)) })
	group.Go(func() error { return p.store.Follow(ctx, p.changed) })
	group.Go(func() error { p.timers.Run(ctx, p.queue.Add); return nil })
	group.Go(func() error { p.queue.Run(ctx, workers, p.reconcile); return nil })
	group.Go(func() error { p.sweep(ctx); return nil })
	group.Go(func() error { worker.Serve(ctx); return nil })
	err = group.Wait()
	p.deliveries.Wait()
	return errors.Join(err, p.store.Close())
}

func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 2 * time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTime)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		return server.Close()
	}
	return nil
}

func (p *Planner) changed(ctx context.Context, keys []store.Key) error {
	for _, key := range keys {
		if ident, ok := jobstore.JobOf(key); ok {
			p.service.Changed(ident)
			p.queue.Add(ident)
			p.deliveries.Go(func() { p.deliver(ctx, ident) })
		}
	}
	return nil
}

func (p *Planner) deliver(ctx context.Context, ident string) {
	if err := p.service.Deliver(ctx, ident); err != nil && ctx.Err() == nil {
		p.log.Error("a job's callouts could not be advanced; they will be tried again", "job", ident, "error", err)
	}
}

func (p *Planner) reconcile(ctx context.Context, ident string) {
	if err := p.service.Reconcile(ctx, ident); err != nil && ctx.Err() == nil {
		p.log.Error("a job could not be advanced; the sweep will try again", "job", ident, "error", err)
	}
}

func (p *Planner) sweep(ctx context.Context) {
	for ctx.Err() == nil {
		if err := errors.Join(p.service.Sweep(ctx, p.queue.Add), p.store.Expire(ctx, time.Now())); err != nil && ctx.Err() == nil {
			p.log.Error("the sweep failed", "error", err)
		}
		_ = retry.Sleep(ctx, sweepEvery) // the loop sees the end
	}
}
