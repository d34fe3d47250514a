// Package local is the planner's home on one machine. It also backs up and restores that planner's data folder.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/app/server/flows"
	"github.com/execplan/execplan/internal/app/server/pages"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/base/workqueue"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/execution/delivery"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/reconcile"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/metrics/prometheus"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/platform/wake/timers"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

const (
	// maxWait is the longest that a call may wait for a change. It is below the minute after which proxies tend to hang up.
	maxWait         = 50 * time.Second
	maxUploadBytes  = 100 << 20
	maxListingBytes = 100 << 20
	// ordersTimeout is how long an agent's call for new orders, such as to stop its job, is held open.
	ordersTimeout = 20 * time.Second
)

// namedRunners returns the runners that a pool can name with its "runner" key. To add a runner, add one line here.
// Planner.build adds the default runner, which runs jobs on this machine.
func namedRunners() runner.Set {
	return runner.Set{}
}

// Planner is a planner that is ready to serve.
type Planner struct {
	// URL is where the planner listens.
	URL string
	// Pools holds the pools that jobs run on, and any problems with those pools.
	Pools Pools

	config config.Config
	log    *slog.Logger
	// stateDir holds the records, the blobs and the tasks. For a server, it is the data folder.
	// For an embedded planner, it is a folder of that planner's own inside the data folder.
	stateDir string
	listener net.Listener
	signIn   *signin.Verifier

	// These are the ports: the store, the blobs, the wake-ups and the runner, as this home provides them to the services.
	store  *bolt.Store
	blobs  *pausableBlobs
	space  *tree.Space // the users' VOSpace
	timers *timers.Timers
	runner *process.Runner

	// These are the services and the handlers.
	control      *control.Service
	reconciler   *reconcile.Service
	delivery     *delivery.Service
	worker       background.Worker
	userHandler  http.Handler
	agentHandler http.Handler

	// reconcileQueue holds the idents of the jobs that wait to be reconciled.
	reconcileQueue *workqueue.Queue
	// deliveries counts the goroutines that send callouts.
	deliveries sync.WaitGroup
}

// Open opens the planner whose records are in the data folder.
func Open(ctx context.Context, c config.Config, log *slog.Logger) (*Planner, error) {
	removeAbandonedRuns(ctx, runsDir(c.Data), log)
	return open(ctx, c, c.Data, namedRunners(), log)
}

// open opens a planner that keeps its records in stateDir, and its images in the data folder.
func open(ctx context.Context, c config.Config, stateDir string, named runner.Set, log *slog.Logger) (*Planner, error) {
	p := &Planner{config: c, log: log, stateDir: stateDir, reconcileQueue: workqueue.New()}

	var err error
	p.signIn, err = newVerifier(c.SignIn, log)
	if err != nil {
		return nil, err
	}
	p.listener, p.URL, err = listen(ctx, c, log)
	if err != nil {
		return nil, err
	}
	p.store, err = openStore(stateDir)
	if err != nil {
		return nil, errors.Join(err, p.listener.Close())
	}

	if err := p.build(ctx, named); err != nil {
		return nil, errors.Join(err, p.listener.Close(), p.store.Close())
	}
	return p, nil
}

// build makes the ports, the services and the handlers. It starts nothing.
func (p *Planner) build(ctx context.Context, named runner.Set) error {
	if err := p.buildRunner(ctx); err != nil {
		return err
	}
	runners := runner.Set{runner.Default: p.runner}
	maps.Copy(runners, named)

	p.timers = timers.New(p.store)
	p.blobs = &pausableBlobs{Folder: folder.Folder(filepath.Join(p.stateDir, blobsName))}
	p.space = &tree.Space{Store: p.store, Blobs: p.blobs, Clock: time.Now, Log: p.log}

	meter, metricsHandler := prometheus.New()
	c, err := p.newCore(runners, meter)
	if err != nil {
		return err
	}
	p.reconciler, err = c.NewReconciler()
	if err != nil {
		return err
	}
	p.delivery, err = c.NewDelivery()
	if err != nil {
		return err
	}
	return p.buildHandlers(c, metricsHandler)
}

// outboundPolicy says which addresses the planner may call for users.
// Loopback is allowed only without sign-in, when the one user owns the machine anyway.
func (p *Planner) outboundPolicy() outbound.Policy {
	return outbound.Policy{Loopback: !p.config.SignIn.Enabled(), Networks: p.config.AllowNet}
}

// buildRunner makes the runner of this machine, and finds the pools.
func (p *Planner) buildRunner(ctx context.Context) error {
	binary, err := ownBinary()
	if err != nil {
		return err
	}
	p.runner = &process.Runner{
		Dir:         tasksDir(p.stateDir),
		Binary:      binary,
		OnAgentExit: p.reconcileQueue.Add,
		Setup: process.Setup{
			Options:       engine.Options{Offline: p.config.Runner.Offline},
			ImageCacheDir: filepath.Join(p.config.Data, imagesName),
			MaxImageBytes: int64(p.config.Runner.MaxImage * offer.GiB),
			Outbound:      p.outboundPolicy(),
		},
	}

	p.Pools, err = findPools(ctx, p.config, p.runner)
	if err != nil {
		return err
	}
	return checkIsolation(p.config, p.runner.Setup)
}

// ownBinary returns the path of this program, which is also the agent.
func ownBinary() (string, error) {
	path, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("find the planner's own program: %w", err)
	}
	return path, nil
}

func (p *Planner) newCore(runners runner.Set, meter metrics.Meter) (*core.Core, error) {
	restored, err := readRestoreTime(p.stateDir)
	if err != nil {
		return nil, err
	}

	catalogue := p.config.Catalogue
	catalogue.Pools = p.Pools.List
	catalogue.Notebooks.WhyUnreachable = whyNotebooksAreClosed(p.config)

	policy := p.outboundPolicy()
	opener := location.Opener{Transport: policy.GuardedTransport()}
	keyPath := cmp.Or(p.config.SealKey, filepath.Join(p.stateDir, keyName))
	audit := auditFile{path: filepath.Join(p.stateDir, auditName), log: p.log}

	return core.New(core.Config{
		Catalogue:     catalogue,
		Policy:        p.config.Policy,
		Store:         p.store,
		Blobs:         p.blobs,
		Storage:       jobstorage.Service{Space: p.space, Open: opener.Open},
		Seal:          &seal.Box{Key: keyFile(keyPath).readOrCreate},
		WakeUps:       p.timers,
		Runners:       runners,
		Send:          webhook.Sender{Via: policy.GuardedTransport()}.Send,
		URL:           cmp.Or(p.config.URL, p.URL),
		CheckHost:     policy.CheckHost,
		OrdersTimeout: ordersTimeout,
		Restored:      restored,
		Clock:         time.Now,
		Log:           p.log,
		Audit:         slog.New(slog.NewJSONHandler(audit, nil)),
		Meter:         meter,
	})
}

// buildHandlers makes the handlers for users and for agents, and the worker for background tasks.
func (p *Planner) buildHandlers(c *core.Core, metricsHandler http.Handler) error {
	s, err := flows.New(c, p.serverOptions(c.URL), &script.Sandbox{})
	if err != nil {
		return err
	}
	s.API.UpSince = time.Now().Truncate(time.Second)
	s.API.RunnerProblem = p.Pools.Problem
	s.API.RunnerNotes = p.Pools.Warnings
	s.API.Metrics = metricsHandler
	p.control = s.API.Control
	p.worker = s.NewResidentWorker()

	reports, err := c.NewReports()
	if err != nil {
		return err
	}
	agentMux := http.NewServeMux()
	agentMux.Handle("/", agentapi.Handler(reports, p.log))
	s.VOSpace.MountForAgents(agentMux, process.PlannerURL, reports.Admit)
	p.agentHandler = agentMux

	portal, err := pages.NewHandler(s)
	if err != nil {
		return err
	}
	p.userHandler = trustProxies(p.config.Proxies, p.withNotebooks(reports, portal))
	return nil
}

func (p *Planner) serverOptions(publicURL string) server.Options {
	// The host name is only a part of the site ID. If it is unknown, the folder and the URL still tell this machine's planners apart.
	hostname, _ := os.Hostname()

	return server.Options{
		Settings:  p.config,
		PublicURL: publicURL,
		LinkURL:   p.config.URL,
		Site:      document.SiteID(hostname + p.stateDir + publicURL),
		SignIn:    p.signIn,
		Callers:   server.LocalCallers(p.signIn),
		Outbound:  p.outboundPolicy().GuardedTransport(),
		Space:     p.space,
		Limits: server.Limits{
			MaxWait:         maxWait,
			MaxListingBytes: maxListingBytes,
			MaxUploadBytes:  maxUploadBytes,
		},
	}
}
