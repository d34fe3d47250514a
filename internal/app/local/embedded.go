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

// Embedded is a planner that serves one command, inside that command's process.
type Embedded struct {
	*Planner

	// keepDir is where Stop moves the state folder. If it is empty, Stop removes the folder.
	keepDir     string
	stopServing context.CancelFunc
	// served gets the result of Serve.
	served chan error
}

// Embed starts a planner for one command. The planner has records of its own, so that it can run beside a server and beside other
// commands. It shares with them only the data folder's images, and the key if it signs tokens for upstreams.
// It runs until Stop is called, even if ctx ends.
//
// In this file, a "run" is one such planner, with its state folder.
func Embed(ctx context.Context, c config.Config, log *slog.Logger) (*Embedded, error) {
	ctx = context.WithoutCancel(ctx)

	runs := runsDir(c.Data)
	if err := os.MkdirAll(runs, 0o700); err != nil {
		return nil, err
	}
	removeAbandonedRuns(ctx, runs, log)
	stateDir, err := os.MkdirTemp(runs, "")
	if err != nil {
		return nil, err
	}

	// The nil stands for namedRunners, which this planner must not have. A server may use the same runners,
	// and this planner's sweep would remove that server's tasks, because it knows no job for them.
	p, err := open(ctx, embeddedConfig(c), stateDir, nil, log)
	if err != nil {
		return nil, errors.Join(err, disk.RemoveAll(stateDir))
	}

	serving, stopServing := context.WithCancel(ctx)
	e := &Embedded{Planner: p, stopServing: stopServing, served: make(chan error, 1)}
	go func() { e.served <- p.Serve(serving) }()
	return e, nil
}

// embeddedConfig drops the settings that are only for a server, since the configuration file may have been written for a server.
// The one user of an embedded planner is whoever ran the command.
func embeddedConfig(c config.Config) config.Config {
	c.Listen = "127.0.0.1:0" // Port 0 means any free port.
	c.URL = ""
	c.Proxies = nil
	c.Certificate = ""
	c.SignIn = config.SignIn{}
	c.Policy = quota.Policy{}
	c.Catalogue.Notebooks.Origins = ""
	c.Registry.Harvest = nil
	c.Pools = slices.DeleteFunc(slices.Clone(c.Pools), func(pool config.Pool) bool { return pool.Runner != "" })

	// An upstream knows this machine by the key that signs its tokens, so the run must use the same key as a server would.
	// If no upstream gets signed tokens, the run gets a key of its own.
	signsTokens := slices.ContainsFunc(c.Federation.Upstreams, func(upstream routing.Upstream) bool {
		return upstream.Credentials == routing.Mint
	})
	if signsTokens {
		c.SealKey = cmp.Or(c.SealKey, filepath.Join(c.Data, keyName))
	} else {
		c.SealKey = ""
	}
	return c
}

// Keep makes Stop leave the records and the files behind as a data folder. It returns the path that this folder will have.
func (e *Embedded) Keep() string {
	e.keepDir = filepath.Join(e.config.Data, "kept-"+filepath.Base(e.stateDir))
	return e.keepDir
}

// Stop ends the planner. Unless Keep was called, it also removes the records, and whatever was still running.
func (e *Embedded) Stop() error {
	e.stopServing()
	serveErr := <-e.served

	if e.keepDir != "" {
		return errors.Join(serveErr, os.Rename(e.stateDir, e.keepDir))
	}
	return errors.Join(serveErr, removeRun(context.Background(), e.stateDir))
}

// minAbandonedAge is how old a run's folder must be to count as abandoned.
// It protects a run that has made its folder, and has not opened its store yet.
const minAbandonedAge = time.Minute

// removeAbandonedRuns removes what was left by commands that were killed.
func removeAbandonedRuns(ctx context.Context, runs string, log *slog.Logger) {
	// The folder is missing if no command has run yet.
	entries, _ := os.ReadDir(runs)
	for _, entry := range entries {
		stateDir := filepath.Join(runs, entry.Name())
		if !isAbandoned(stateDir) {
			continue
		}
		if err := removeRun(ctx, stateDir); err != nil {
			log.Warn("an abandoned run could not be removed", "folder", stateDir, "error", err)
		}
	}
}

// isAbandoned reports whether the command of a run has gone. A command that is alive holds its store open.
func isAbandoned(stateDir string) bool {
	info, err := os.Lstat(stateDir)
	if err != nil {
		return false
	}
	return time.Since(info.ModTime()) >= minAbandonedAge && !bolt.InUse(storeFile(stateDir))
}

// removeRun removes the tasks of a run, and then its folder. If a task cannot be removed, the folder stays for another try.
func removeRun(ctx context.Context, stateDir string) error {
	binary, err := ownBinary()
	if err != nil {
		return err
	}
	runner := &process.Runner{Dir: tasksDir(stateDir), Binary: binary}

	// If the listing fails partway, the tasks that were listed are still removed.
	tasks, listErr := runner.List(ctx)
	errs := []error{listErr}
	for _, id := range tasks {
		errs = append(errs, runner.Remove(ctx, id))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return disk.RemoveAll(stateDir)
}
