package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/pkg/stdcopy"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/client"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// Container implements engine.Container.
type Container struct {
	engine  *Engine
	api     *client.Client
	name    string
	images  image.Cache
	options engine.Options

	image   string
	process image.Process
	copied  chan struct{}
}

// Container returns the container of that name, which need not exist.
func (e *Engine) Container(name string, images image.Cache, options engine.Options) (*Container, error) {
	api, err := connect(e.Host)
	return &Container{engine: e, api: api, name: name, images: images, options: options}, err
}

// Create implements engine.Container.
func (c *Container) Create(ctx context.Context, size catalogue.Size, binds []engine.Bind, output io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	_, err := c.api.ContainerCreate(ctx, client.ContainerCreateOptions{
		Name: c.name,
		Config: &container.Config{
			Image: c.image,
			// With an entrypoint given, the engine adds no command of the image's.
			Entrypoint: c.process.Args,
			Env:        c.process.Env,
			WorkingDir: c.process.Dir,
			Labels:     map[string]string{"execplan": "task"},
		},
		HostConfig: c.hostConfig(size, binds),
	})
	if err != nil {
		return err
	}

	// The output is taken live, so the engine stores no second copy, and removing the container loses none.
	attached, err := c.api.ContainerAttach(context.WithoutCancel(ctx), c.name, client.ContainerAttachOptions{Stream: true, Stdout: true, Stderr: true})
	if err != nil {
		return err
	}
	c.copied = make(chan struct{})
	go func() {
		defer close(c.copied)
		defer attached.Close()
		_, _ = stdcopy.StdCopy(output, output, attached.Reader) // Wait tells of a broken connection
	}()
	return nil
}

func (c *Container) hostConfig(size catalogue.Size, binds []engine.Bind) *container.HostConfig {
	host := &container.HostConfig{
		// Dropping all and adding some back would make Podman grant those to users other than root.
		CapDrop:     engine.Dropped,
		ShmSize:     size.Load().MiB << 20, // as on the built-in runtime, what it holds counts as the container's memory
		SecurityOpt: []string{"no-new-privileges"},
		LogConfig:   container.LogConfig{Type: "none"},
	}
	for _, b := range binds {
		host.Mounts = append(host.Mounts, mount.Mount{Type: mount.TypeBind, Source: b.Source, Target: b.Target, ReadOnly: b.ReadOnly})
	}
	if c.options.Offline {
		host.NetworkMode = "none"
	}
	limits := c.engine.Controls.For(size)
	host.PidsLimit = limits.Processes
	if limits.CPUQuota != nil {
		host.CPUQuota, host.CPUPeriod = *limits.CPUQuota, engine.CPUPeriod
	}
	if limits.Memory != nil {
		host.Memory = *limits.Memory
	}
	if limits.MemoryAndSwap != nil {
		host.MemorySwap = *limits.MemoryAndSwap
	}
	return host
}

// Start implements engine.Container.
func (c *Container) Start(ctx context.Context) error {
	_, err := c.api.ContainerStart(ctx, c.name, client.ContainerStartOptions{})
	return err
}

// Stop implements engine.Container.
func (c *Container) Stop(ctx context.Context) error { return c.signal(ctx, c.process.StopSignal) }

// Kill implements engine.Container.
func (c *Container) Kill(ctx context.Context) error { return c.signal(ctx, "SIGKILL") }

func (c *Container) signal(ctx context.Context, signal string) error {
	_, err := c.api.ContainerKill(ctx, c.name, client.ContainerKillOptions{Signal: signal})
	return err
}

var errRemoved = errors.New("it was removed from the engine by someone else")

func (c *Container) stopped(ctx context.Context) error {
	waiting := c.api.ContainerWait(ctx, c.name, client.ContainerWaitOptions{Condition: container.WaitConditionNotRunning})
	select {
	case <-waiting.Result:
		return nil
	case err := <-waiting.Error:
		return err
	}
}

// Wait implements engine.Container.
func (c *Container) Wait(ctx context.Context) (engine.Exit, error) {
	err := c.stopped(ctx)
	select {
	case <-c.copied:
	case <-time.After(5 * time.Second):
	}

	var found client.ContainerInspectResult
	if err == nil {
		found, err = c.api.ContainerInspect(ctx, c.name, client.ContainerInspectOptions{})
	}
	state := found.Container.State
	switch {
	case errdefs.IsNotFound(err):
		return engine.Exit{}, errRemoved
	case err != nil:
		return engine.Exit{}, fmt.Errorf("the engine stopped answering: %w", err)
	case state == nil, state.Status == container.StateRemoving, state.Dead:
		return engine.Exit{}, errRemoved
	}
	return engine.Exit{Code: state.ExitCode, OutOfMemory: state.OOMKilled}, nil
}

// Remove implements engine.Container.
func (c *Container) Remove(ctx context.Context) error {
	if err := c.reclaim(ctx); err != nil {
		slog.WarnContext(ctx, "some of what the container wrote could not be made ours", "error", err) // saving it then fails, and says so
	}
	for {
		_, err := c.api.ContainerRemove(ctx, c.name, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true})
		if errdefs.IsNotFound(err) {
			return nil
		} else if !errdefs.IsConflict(err) {
			return err
		}
		if retry.Sleep(ctx, 50*time.Millisecond) != nil { // someone else is removing it
			return err
		}
	}
}
