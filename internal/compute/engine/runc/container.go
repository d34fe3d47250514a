//go:build linux && cgo

package runc

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/moby/sys/signal"
	"github.com/moby/sys/userns"
	"github.com/opencontainers/cgroups/manager"
	"github.com/opencontainers/runc/libcontainer"
	"github.com/opencontainers/runc/libcontainer/specconv"
	"golang.org/x/sys/unix"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// Container implements engine.Container.
type Container struct {
	engine  Engine
	name    string
	dir     string
	images  image.Cache
	options engine.Options

	tree      string // the unpacked image
	process   image.Process
	container *libcontainer.Container
	init      *libcontainer.Process
}

// Container returns the container of that name, which need not exist. It keeps its files in dir.
func (e *Engine) Container(name, dir string, images image.Cache, options engine.Options) (engine.Container, error) {
	return &Container{engine: *e, name: name, dir: dir, images: images, options: options}, nil
}

func (c *Container) states() string { return filepath.Join(c.dir, "state") }

// Create implements engine.Container.
func (c *Container) Create(_ context.Context, size catalogue.Size, binds []engine.Bind, output io.Writer) error {
	user, err := c.user()
	if err != nil {
		return err
	}
	if err := c.mountRoot(); err != nil {
		return err
	}
	etcFiles, err := c.writeNetworkFiles()
	if err != nil {
		return err
	}
	config, err := specconv.CreateLibcontainerConfig(&specconv.CreateOpts{
		CgroupName: c.name, Spec: c.spec(size, etcFiles, binds), RootlessCgroups: userns.RunningInUserNS(),
	})
	if err != nil {
		return err
	}
	if c.container, err = libcontainer.Create(c.states(), c.name, config); err != nil {
		return err
	}

	// libcontainer's Start only creates: the process then waits for Exec.
	init := &libcontainer.Process{
		Init: true, Args: c.process.Args, Env: c.process.Env, Cwd: c.process.Dir,
		UID: user.Uid, GID: user.Gid, AdditionalGroups: user.Sgids,
		Stdout: output, Stderr: output, LogLevel: "2", // logrus's level for errors
	}
	if err := c.container.Start(init); err != nil {
		return err
	}
	c.init = init
	return nil
}

// Start implements engine.Container.
func (c *Container) Start(context.Context) error { return c.container.Exec() }

// Stop implements engine.Container.
func (c *Container) Stop(context.Context) error {
	stop, err := signal.ParseSignal(c.process.StopSignal)
	if err != nil {
		stop = unix.SIGTERM
	}
	return c.container.Signal(stop)
}

// Kill implements engine.Container.
func (c *Container) Kill(context.Context) error { return c.container.Signal(unix.SIGKILL) }

// Wait implements engine.Container.
func (c *Container) Wait(context.Context) (engine.Exit, error) {
	ended, err := c.init.Wait()
	if ended == nil {
		return engine.Exit{}, err
	}
	exit := engine.Exit{Code: ended.ExitCode(), OutOfMemory: c.oomKills() > 0}
	if status, ok := ended.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		exit.Code = 128 + int(status.Signal())
	}
	return exit, nil
}

// oomKills counts the processes that were killed for memory, where the kernel tells.
func (c *Container) oomKills() uint64 {
	state, err := c.container.State()
	if err != nil || !c.engine.Controls.Memory {
		return 0
	}
	group, err := manager.NewWithPaths(state.Config.Cgroups, state.CgroupPaths)
	if err != nil {
		return 0
	}
	kills, _ := group.OOMKillCount()
	return kills
}

// Remove implements engine.Container.
func (c *Container) Remove(ctx context.Context) error {
	container := c.container
	if container == nil {
		var err error
		if container, err = libcontainer.Load(c.states(), c.name); err != nil && !errors.Is(err, libcontainer.ErrNotExist) && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	if container != nil {
		if err := destroy(ctx, container); err != nil {
			return err
		}
	}
	c.container = nil
	_ = unix.Unmount(c.root(), unix.MNT_DETACH) // fails if it is not mounted, as in a later process
	return disk.RemoveAll(c.dir)
}

func destroy(ctx context.Context, container *libcontainer.Container) error {
	for {
		if status, err := container.Status(); err == nil && status == libcontainer.Stopped {
			return container.Destroy()
		}
		_ = container.Signal(unix.SIGKILL) // the status tells whether it worked
		if err := retry.Sleep(ctx, 2*time.Millisecond); err != nil {
			return err
		}
	}
}
