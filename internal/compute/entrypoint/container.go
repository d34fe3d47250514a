package entrypoint

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Container is the user's container as its sidecar sees it. It implements engine.Container.
type Container struct {
	Dir   string
	Image Image

	start  order
	gate   *line
	output io.Writer
}

// Pull waits for the gate to call, which it can once the runtime has pulled the image.
func (c *Container) Pull(ctx context.Context, spec document.Container, _ time.Time) error {
	c.start = order{Args: spec.Args(c.Image.Entrypoint, c.Image.Command), Environment: spec.Environment}
	path := filepath.Join(c.Dir, socket)
	listener, err := new(net.ListenConfig).Listen(ctx, "unix", path)
	if err != nil {
		return err
	}
	// It is closed before any of the user's code runs, so only the gate can ever call.
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	if err := os.Chmod(path, 0o666); err != nil {
		return err
	}
	conn, err := listener.Accept()
	if err == nil {
		c.gate = newLine(conn)
	}
	return err
}

// Create implements engine.Container. The runtime has made the container, with its size and its volumes.
func (c *Container) Create(_ context.Context, _ catalogue.Size, _ []engine.Bind, output io.Writer) error {
	c.output = output
	return nil
}

// startPatience keeps a gate that hangs from holding the agent outside the time limit.
const startPatience = 30 * time.Second

// Start implements engine.Container.
func (c *Container) Start(context.Context) error {
	var reply news
	if err := errors.Join(c.gate.SetDeadline(time.Now().Add(startPatience)), c.gate.send(c.start)); err != nil {
		return err
	}
	if err := c.gate.receive(&reply); err != nil {
		return err
	}
	if reply.Trouble != "" {
		return errors.New(reply.Trouble)
	}
	return c.gate.SetDeadline(time.Time{})
}

// Stop implements engine.Container.
func (c *Container) Stop(ctx context.Context) error { return c.signal(ctx, c.Image.StopSignal) }

// Kill implements engine.Container.
func (c *Container) Kill(ctx context.Context) error { return c.signal(ctx, "SIGKILL") }

// signal does not wait, once ctx has ended, for a gate that has stopped reading.
func (c *Container) signal(ctx context.Context, name string) error {
	defer context.AfterFunc(ctx, func() { _ = c.gate.SetWriteDeadline(time.Now()) })()
	return c.gate.send(order{Signal: name})
}

// Wait implements engine.Container.
func (c *Container) Wait(context.Context) (engine.Exit, error) {
	for {
		var next news
		if c.gate.receive(&next) != nil {
			return engine.Exit{}, errors.New("it was stopped from outside")
		}
		if _, err := c.output.Write(next.Output); err != nil {
			return engine.Exit{}, err
		}
		if next.Exit != nil {
			return engine.Exit{Code: *next.Exit}, nil
		}
	}
}

// Remove hangs up, on which an honest gate exits. The runtime stops any other when the agent exits.
func (c *Container) Remove(context.Context) error {
	if c.gate == nil {
		return nil
	}
	return c.gate.Close()
}
