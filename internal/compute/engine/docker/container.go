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

const (
	createTimeout = 5 * time.Minute
	// outputTimeout is how long Wait waits for the rest of the output, once the container has stopped.
	outputTimeout = 5 * time.Second
	// removeRetryPause is the pause between tries to remove a container that someone else is already removing.
	removeRetryPause = 50 * time.Millisecond
)

var errRemoved = errors.New("it was removed from the engine by someone else")

// Container implements engine.Container.
type Container struct {
	engine  *Engine
	api     *client.Client
	name    string
	images  image.Cache
	options engine.Options

	// Pull sets these two. imageName is the name by which the engine knows the image.
	imageName string
	process   image.Process
	// outputDone is made by Create, and is closed when all the output has been copied.
	outputDone chan struct{}
}

// Container returns the container with that name, which need not exist yet.
func (e *Engine) Container(name string, images image.Cache, options engine.Options) (*Container, error) {
	api, err := newClient(e.Host)
	if err != nil {
		return nil, fmt.Errorf("engine at %s: %w", e.Host, err)
	}
	return &Container{
		engine:  e,
		api:     api,
		name:    name,
		images:  images,
		options: options,
	}, nil
}

// Create implements engine.Container.
func (c *Container) Create(ctx context.Context, size catalogue.Size, binds []engine.Bind, output io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()

	_, err := c.api.ContainerCreate(ctx, client.ContainerCreateOptions{
		Name: c.name,
		Config: &container.Config{
			Image: c.imageName,
			// The whole command goes in the entrypoint, because then the engine does not append the image's own command.
			Entrypoint: c.process.Args,
			Env:        c.process.Env,
			WorkingDir: c.process.Dir,
			Labels:     map[string]string{"execplan": "task"}, // This marks the container as ours in the engine's lists.
		},
		HostConfig: c.hostConfig(size, binds),
	})
	if err != nil {
		return err
	}
	return c.attach(context.WithoutCancel(ctx), output)
}

// attach copies the container's output in the background, as it is written.
// So the engine does not have to store a second copy, and no output is lost if the container is removed.
func (c *Container) attach(ctx context.Context, output io.Writer) error {
	options := client.ContainerAttachOptions{Stream: true, Stdout: true, Stderr: true}
	attached, err := c.api.ContainerAttach(ctx, c.name, options)
	if err != nil {
		return fmt.Errorf("attach to its output: %w", err)
	}

	c.outputDone = make(chan struct{})
	go func() {
		defer close(c.outputDone)
		defer attached.Close()
		// The engine sends standard output and standard error in one framed stream. StdCopy unpacks it, and both go to output.
		_, _ = stdcopy.StdCopy(output, output, attached.Reader) // Wait reports a broken connection.
	}()
	return nil
}

func (c *Container) hostConfig(size catalogue.Size, binds []engine.Bind) *container.HostConfig {
	config := &container.HostConfig{
		// If we dropped all capabilities and added some back, Podman would also grant the added capabilities to users other than root.
		CapDrop: engine.DroppedCapabilities,
		// What /dev/shm holds counts as the container's memory, so /dev/shm needs no smaller limit of its own.
		// The built-in runtime does the same.
		ShmSize:     engine.MemoryBytes(size),
		SecurityOpt: []string{"no-new-privileges"},
		LogConfig:   container.LogConfig{Type: "none"}, // The engine keeps no log, because attach copies the output.
	}
	for _, bind := range binds {
		config.Mounts = append(config.Mounts, mount.Mount{
			Type:     mount.TypeBind,
			Source:   bind.Source,
			Target:   bind.Target,
			ReadOnly: bind.ReadOnly,
		})
	}
	if c.options.Offline {
		config.NetworkMode = "none"
	}

	limits := c.engine.Controls.LimitsFor(size)
	config.PidsLimit = limits.Processes
	if limits.CPUQuota != nil {
		config.CPUQuota = *limits.CPUQuota
		config.CPUPeriod = engine.CPUPeriod
	}
	if limits.Memory != nil {
		config.Memory = *limits.Memory
	}
	if limits.MemoryAndSwap != nil {
		config.MemorySwap = *limits.MemoryAndSwap
	}
	return config
}

// Start implements engine.Container.
func (c *Container) Start(ctx context.Context) error {
	_, err := c.api.ContainerStart(ctx, c.name, client.ContainerStartOptions{})
	return err
}

// Stop implements engine.Container.
func (c *Container) Stop(ctx context.Context) error {
	return c.signal(ctx, c.process.StopSignal)
}

// Kill implements engine.Container.
func (c *Container) Kill(ctx context.Context) error {
	return c.signal(ctx, "SIGKILL")
}

func (c *Container) signal(ctx context.Context, signal string) error {
	_, err := c.api.ContainerKill(ctx, c.name, client.ContainerKillOptions{Signal: signal})
	return err
}

// Wait implements engine.Container.
func (c *Container) Wait(ctx context.Context) (engine.Exit, error) {
	err := c.waitUntilStopped(ctx)
	// The output is wanted even from a container that was lost.
	select {
	case <-c.outputDone:
	case <-time.After(outputTimeout):
	}
	if err != nil {
		return engine.Exit{}, explainLoss(err)
	}

	inspected, err := c.api.ContainerInspect(ctx, c.name, client.ContainerInspectOptions{})
	if err != nil {
		return engine.Exit{}, explainLoss(err)
	}
	state := inspected.Container.State
	if state == nil || state.Status == container.StateRemoving || state.Dead {
		return engine.Exit{}, errRemoved
	}
	return engine.Exit{Code: state.ExitCode, OutOfMemory: state.OOMKilled}, nil
}

func (c *Container) waitUntilStopped(ctx context.Context) error {
	waiting := c.api.ContainerWait(ctx, c.name, client.ContainerWaitOptions{Condition: container.WaitConditionNotRunning})
	select {
	case <-waiting.Result:
		return nil
	case err := <-waiting.Error:
		return err
	}
}

// explainLoss turns the engine's error into words that tell the user how the container was lost.
func explainLoss(err error) error {
	if errdefs.IsNotFound(err) {
		return errRemoved
	}
	return fmt.Errorf("the engine stopped answering: %w", err)
}

// Remove implements engine.Container.
func (c *Container) Remove(ctx context.Context) error {
	if err := c.reclaimVolumes(ctx); err != nil {
		// A warning is enough here. Saving the unreadable files will fail later, and the user sees that failure.
		slog.WarnContext(ctx, "some of what the container wrote could not be made ours", "error", err)
	}

	for {
		// RemoveVolumes removes the anonymous volumes that the image declares. It does not touch the job's storage.
		_, err := c.api.ContainerRemove(ctx, c.name, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true})
		if errdefs.IsNotFound(err) {
			return nil
		}
		if !errdefs.IsConflict(err) {
			return err
		}

		// A conflict means that someone else is removing the container. Wait until the container has gone.
		if sleepErr := retry.Sleep(ctx, removeRetryPause); sleepErr != nil {
			return err
		}
	}
}
