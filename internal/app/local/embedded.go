package local

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/platform/store/bolt"
)

// Embedded is a planner that serves one command.
type Embedded struct {
	*Planner
	state, keptAt string
	cancel        func()
	served        chan error
}

// Embed starts a planner for one command. It has records of its own, so that it can run
// beside a server and beside other commands, and shares only the data folder's images.
func Embed(ctx context.Context, c config.Config, log *slog.Logger) (*Embedded, error) {
	runs := runsDir(c.Data)
	if err := os.MkdirAll(runs, 0o700); err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)
	removeAbandoned(ctx, runs, log)
	state, err := os.MkdirTemp(runs, "")
	if err != nil {
		return nil, err
	}
	// The file may be a server's. This planner's one user is whoever ran the command.
	c.Listen, c.URL, c.Proxies, c.Certificate = "127.0.0.1:0", "", nil, ""
	if slices.ContainsFunc(c.Federation.Upstreams, func(u routing.Upstream) bool { return u.Credentials == routing.Mint }) {
		c.SealKey = cmp.Or(c.SealKey, filepath.Join(c.Data, keyName)) // upstreams know this machine by the tokens that it signs
	} else {
		c.SealKey = ""
	}
	c.SignIn, c.Policy, c.Catalogue.Notebooks.Origins = config.SignIn{}, quota.Policy{}, ""
	c.Registry.Harvest = nil
	p, err := open(ctx, c, state, log)
	if err != nil {
		return nil, errors.Join(err, disk.RemoveAll(state))
	}

	serving, cancel := context.WithCancel(ctx)
	e := &Embedded{Planner: p, state: state, cancel: cancel, served: make(chan error, 1)}
	go func() { e.served <- p.Serve(serving) }()
	return e, nil
}

// Keep makes Stop leave the records and the files as a data folder, which it names.
func (e *Embedded) Keep() string {
	e.keptAt = filepath.Join(e.config.Data, "kept-"+filepath.Base(e.state))
	return e.keptAt
}

// Stop ends the planner, and removes its records and whatever it was still running.
func (e *Embedded) Stop() error {
	e.cancel()
	err := <-e.served
	if e.keptAt != "" {
		return errors.Join(err, os.Rename(e.state, e.keptAt))
	}
	return errors.Join(err, removeRun(context.Background(), e.state))
}

func runsDir(data string) string { return filepath.Join(data, "runs") }

// removeAbandoned removes what commands left that were killed. A live one holds its store open.
func removeAbandoned(ctx context.Context, runs string, log *slog.Logger) {
	entries, _ := os.ReadDir(runs)
	for _, entry := range entries {
		state := filepath.Join(runs, entry.Name())
		if info, err := entry.Info(); err != nil || time.Since(info.ModTime()) < time.Minute || bolt.InUse(storeFile(state)) {
			continue
		}
		if err := removeRun(ctx, state); err != nil {
			log.Warn("an abandoned run could not be removed", "folder", state, "error", err)
		}
	}
}

func removeRun(ctx context.Context, state string) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	runner := &process.Runner{Dir: tasksDir(state), Binary: binary}
	tasks, err := runner.List(ctx)
	for _, id := range tasks {
		err = errors.Join(err, runner.Remove(ctx, id))
	}
	if err != nil {
		return err
	}
	return disk.RemoveAll(state)
}
