package local

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/execplan/execplan/internal/adapter/bolt"
	"github.com/execplan/execplan/internal/adapter/process"
	"github.com/execplan/execplan/internal/config"
	"github.com/execplan/execplan/internal/disk"
	"github.com/execplan/execplan/internal/quota"
)

// Embed starts a planner for one command. It has records of its own, so that it can run
// beside a server and beside other commands, and shares only the data folder's images.
// stop ends it, and removes its records and whatever it was still running.
func Embed(ctx context.Context, c config.Config, log *slog.Logger) (_ *Planner, stop func() error, _ error) {
	runs := runsDir(c.Data)
	if err := os.MkdirAll(runs, 0o700); err != nil {
		return nil, nil, err
	}
	ctx = context.WithoutCancel(ctx)
	removeAbandoned(ctx, runs, log)
	state, err := os.MkdirTemp(runs, "")
	if err != nil {
		return nil, nil, err
	}
	// The file may be a server's. This planner's one user is whoever ran the command.
	c.Listen, c.URL, c.Proxies, c.Certificate, c.SealKey = "127.0.0.1:0", "", nil, "", ""
	c.SignIn, c.Policy = config.SignIn{}, quota.Policy{}
	p, err := open(ctx, c, state, log)
	if err != nil {
		return nil, nil, errors.Join(err, disk.RemoveAll(state))
	}

	serving, cancel := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() { served <- p.Serve(serving) }()
	return p, func() error {
		cancel()
		return errors.Join(<-served, removeRun(ctx, state))
	}, nil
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
