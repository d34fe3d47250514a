// Package local wires the planner for one machine.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/base/workqueue"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/metrics/prometheus"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/platform/wake/timers"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

const (
	// workers is how many jobs are reconciled at once. It is well above the number of
	// cores, because most of the time goes in waiting for a disk or an engine.
	workers        = 32
	sweepEvery     = 15 * time.Second
	largestUpload  = 100 << 20
	largestListing = 100 << 20
	// drainTime is how long calls that are under way may still take once the planner is told to stop.
	drainTime   = 10 * time.Second
	longestWait = 50 * time.Second // below the minute after which proxies tend to hang up
)

// Planner is a planner that is ready to serve.
type Planner struct {
	// URL is where it listens.
	URL string
	// Pools says what it runs jobs on, and what falls short there.
	Pools Pools

	config     config.Config
	signIn     *signin.Verifier
	log        *slog.Logger
	store      *bolt.Store
	timers     *timers.Timers
	runner     *process.Runner
	service    *service.Service
	core       service.Config
	guarded    http.RoundTripper
	state      string
	space      *tree.Space
	blobs      *keptBlobs
	metrics    http.Handler
	queue      *workqueue.Queue
	listener   net.Listener
	deliveries sync.WaitGroup
}

// DefaultData returns the data folder of a user who names none.
func DefaultData() (string, error) {
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "execplan"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w; name a folder with --data", err)
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "execplan"), nil
	}
	return filepath.Join(home, ".local", "share", "execplan"), nil
}

// Open opens the planner whose records are in the data folder.
func Open(ctx context.Context, c config.Config, log *slog.Logger) (*Planner, error) {
	removeAbandoned(ctx, runsDir(c.Data), log)
	return open(ctx, c, c.Data, log)
}

// open keeps records in state, and images in the data folder.
func open(ctx context.Context, c config.Config, state string, log *slog.Logger) (_ *Planner, err error) {
	p := &Planner{config: c, log: log}
	if p.signIn, err = verifierOf(c.SignIn, log); err != nil {
		return nil, err
	}
	if p.listener, p.URL, err = listen(ctx, c, log); err != nil {
		return nil, err
	}
	if p.store, err = openStore(state); err != nil {
		return nil, errors.Join(err, p.listener.Close())
	}
	if err := p.wire(ctx, c, state); err != nil {
		return nil, errors.Join(err, p.listener.Close(), p.store.Close())
	}
	return p, nil
}

func storeFile(state string) string { return filepath.Join(state, dbName) }

func tasksDir(state string) string { return filepath.Join(state, "tasks") }

func openStore(dir string) (*bolt.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose another folder with --data", err)
	}
	s, err := bolt.Open(storeFile(dir))
	if errors.Is(err, bolt.ErrInUse) {
		return nil, fmt.Errorf("another planner is using %s; stop it, or choose another folder with --data", dir)
	}
	return s, err
}

func (p *Planner) wire(ctx context.Context, c config.Config, state string) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	p.queue = workqueue.New()
	policy := outbound.Policy{Loopback: !c.SignIn.Any(), Networks: c.AllowNet}
	p.runner = &process.Runner{Dir: tasksDir(state), Binary: binary, Hint: p.queue.Add, Setup: process.Setup{
		Options:       engine.Options{Offline: c.Runner.Offline},
		Images:        filepath.Join(c.Data, "images"),
		MaxImageBytes: int64(c.Runner.MaxImage * (1 << 30)),
		Outbound:      policy,
	}}
	if p.Pools, err = findPools(ctx, c, p.runner); err != nil {
		return err
	}
	if err := checkIsolation(c, p.runner.Setup); err != nil {
		return err
	}
	c.Catalogue.Pools, c.Catalogue.Notebooks.Closed = p.Pools.List, whyClosed(c)
	p.timers = timers.New(p.store)
	p.blobs = &keptBlobs{Folder: folder.Folder(filepath.Join(state, blobsName))}
	p.space = &tree.Space{Store: p.store, Blobs: p.blobs, Clock: time.Now, Log: p.log}
	p.core = service.Config{
		Catalogue:  c.Catalogue,
		Policy:     c.Policy,
		Seal:       &seal.Box{Key: keyFile(cmp.Or(c.SealKey, filepath.Join(state, keyName)))},
		Store:      p.store,
		Blobs:      p.blobs,
		Storage:    jobstorage.Keeper{Space: p.space, Open: location.Opener{Via: policy.Transport()}.Open},
		Wake:       p.timers,
		Runner:     p.runner,
		Send:       webhook.Sender{Via: policy.Transport()}.Send,
		URL:        cmp.Or(c.URL, p.URL),
		CheckHost:  policy.CheckHost,
		HoldOrders: 20 * time.Second,
		AgentsPull: true,
		Clock:      time.Now,
		Audit:      slog.New(slog.NewJSONHandler(appender{filepath.Join(state, auditName), p.log}, nil)),
		Log:        p.log,
	}
	if err := disk.ReadJSON(filepath.Join(state, restoredName), &p.core.Restored); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w", restoredName, err)
	}
	p.core.Meter, p.metrics = prometheus.New()
	p.service, p.guarded, p.state = service.New(p.core), policy.Transport(), state
	return nil
}
