//go:build linux && cgo

package runc

import (
	"context"
	"errors"
	"fmt"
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

const (
	// errorLogLevel makes libcontainer log only errors. It is the number of that level in logrus.
	errorLogLevel = "2"
	// killPollInterval is how often a killed container is checked, until it has stopped.
	killPollInterval = 2 * time.Millisecond
)

// Container implements engine.Container.
type Container struct {
	engine  Engine
	name    string
	dir     string
	images  image.Cache
	options engine.Options

	// Pull sets these two. imageDir holds the unpacked image.
	imageDir string
	process  image.Process

	// Create sets these two.
	container   *libcontainer.Container
	initProcess *libcontainer.Process
}

// Container returns the container with that name, which need not exist yet. The container keeps its files in dir.
func (e *Engine) Container(name, dir string, images image.Cache, options engine.Options) (engine.Container, error) {
	return &Container{
		engine:  *e,
		name:    name,
		dir:     dir,
		images:  images,
		options: options,
	}, nil
}

// stateDir is where libcontainer keeps its record of the container. A later process finds the container through that record.
func (c *Container) stateDir() string {
	return filepath.Join(c.dir, "state")
}

// Create implements engine.Container.
func (c *Container) Create(_ context.Context, size catalogue.Size, binds []engine.Bind, output io.Writer) error {
	user, err := c.lookUpUser()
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
		CgroupName: c.name,
		Spec:       c.spec(size, etcFiles, binds),
		// With RootlessCgroups, libcontainer tolerates a lack of rights to a cgroup, unless a limit needs that cgroup.
		RootlessCgroups: userns.RunningInUserNS(),
	})
	if err != nil {
		return err
	}
	c.container, err = libcontainer.Create(c.stateDir(), c.name, config)
	if err != nil {
		return err
	}

	initProcess := &libcontainer.Process{
		Init:             true,
		Args:             c.process.Args,
		Env:              c.process.Env,
		Cwd:              c.process.Dir,
		UID:              user.Uid,
		GID:              user.Gid,
		AdditionalGroups: user.Sgids,
		Stdout:           output,
		Stderr:           output,
		LogLevel:         errorLogLevel,
	}
	// In spite of its name, libcontainer's Start does not run the user's code. The process waits for Exec.
	if err := c.container.Start(initProcess); err != nil {
		return err
	}
	c.initProcess = initProcess
	return nil
}

// Start implements engine.Container.
func (c *Container) Start(context.Context) error {
	return c.container.Exec()
}

// Stop implements engine.Container. It sends SIGTERM if the image names a signal that does not exist.
func (c *Container) Stop(context.Context) error {
	stopSignal, err := signal.ParseSignal(c.process.StopSignal)
	if err != nil {
		stopSignal = unix.SIGTERM
	}
	return c.container.Signal(stopSignal)
}

// Kill implements engine.Container.
func (c *Container) Kill(context.Context) error {
	return c.container.Signal(unix.SIGKILL)
}

// Wait implements engine.Container.
func (c *Container) Wait(context.Context) (engine.Exit, error) {
	// An exit code other than 0 also comes as an error. The container is lost only if there is no state.
	state, err := c.initProcess.Wait()
	if state == nil {
		return engine.Exit{}, err
	}

	status := state.Sys().(syscall.WaitStatus)
	return engine.Exit{Code: engine.ExitCode(status), OutOfMemory: c.hadOutOfMemoryKill()}, nil
}

// hadOutOfMemoryKill reports whether the kernel killed one of the container's processes for lack of memory.
// It returns false if the kernel does not say.
func (c *Container) hadOutOfMemoryKill() bool {
	if !c.engine.Controls.Memory {
		return false
	}
	state, err := c.container.State()
	if err != nil {
		return false
	}
	cgroup, err := manager.NewWithPaths(state.Config.Cgroups, state.CgroupPaths)
	if err != nil {
		return false
	}
	kills, _ := cgroup.OOMKillCount()
	return kills > 0
}

// Remove implements engine.Container.
func (c *Container) Remove(ctx context.Context) error {
	container, err := c.findExisting()
	if err != nil {
		return err
	}
	if container != nil {
		if err := killAndDestroy(ctx, container); err != nil {
			return err
		}
	}
	c.container = nil

	// This fails if the root is not mounted. For example, a later process has its own mount namespace, without this mount.
	_ = unix.Unmount(c.rootDir(), unix.MNT_DETACH)
	return disk.RemoveAll(c.dir)
}

// findExisting returns the container that this process or an earlier one has created, or nil if there is none.
func (c *Container) findExisting() (*libcontainer.Container, error) {
	if c.container != nil {
		return c.container, nil
	}

	container, err := libcontainer.Load(c.stateDir(), c.name)
	if errors.Is(err, libcontainer.ErrNotExist) || errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("load the container's state: %w", err)
	}
	return container, nil
}

func killAndDestroy(ctx context.Context, container *libcontainer.Container) error {
	for {
		status, err := container.Status()
		if err == nil && status == libcontainer.Stopped {
			return container.Destroy()
		}

		_ = container.Signal(unix.SIGKILL) // The next status shows whether this worked.
		if err := retry.Sleep(ctx, killPollInterval); err != nil {
			return err
		}
	}
}
