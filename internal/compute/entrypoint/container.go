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

// startTimeout is how long the gate may take to start the command. Without this timeout, a gate that hangs could block the agent
// for ever, because the job's time limit counts only from the command's start.
const startTimeout = 30 * time.Second

// Container implements engine.Container for an agent that is a sidecar. It controls the user's container through the gate.
type Container struct {
	// Dir is where the shared volume is mounted.
	Dir   string
	Image Image

	startMessage agentMessage
	gate         *messageConn
	output       io.Writer
}

// Pull waits for the gate to connect. ECS itself pulls the image, and the gate can run only after that.
func (c *Container) Pull(ctx context.Context, spec document.Container, _ time.Time) error {
	c.startMessage = agentMessage{
		Args:        spec.Args(c.Image.Entrypoint, c.Image.Command),
		Environment: spec.Environment,
	}

	path := filepath.Join(c.Dir, socketFile)
	var config net.ListenConfig
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return err
	}
	// The listener is closed before any of the user's code runs, so only the gate can ever connect.
	defer listener.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = listener.Close() })
	defer stopWatching()

	// The gate runs as the image's user, who can be anyone.
	if err := os.Chmod(path, 0o666); err != nil {
		return err
	}
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	c.gate = newMessageConn(conn)
	return nil
}

// Create has little to do, because ECS has already made the container, with its size and its volumes.
func (c *Container) Create(_ context.Context, _ catalogue.Size, _ []engine.Bind, output io.Writer) error {
	c.output = output
	return nil
}

// Start tells the gate to run the command, and waits for its answer.
func (c *Container) Start(context.Context) error {
	if err := c.gate.SetDeadline(time.Now().Add(startTimeout)); err != nil {
		return err
	}
	if err := c.gate.send(c.startMessage); err != nil {
		return err
	}

	var reply gateMessage
	if err := c.gate.receive(&reply); err != nil {
		return err
	}
	if reply.StartError != "" {
		return errors.New(reply.StartError)
	}
	return c.gate.SetDeadline(time.Time{})
}

// Stop implements engine.Container.
func (c *Container) Stop(ctx context.Context) error {
	return c.signal(ctx, c.Image.StopSignal)
}

// Kill implements engine.Container.
func (c *Container) Kill(ctx context.Context) error {
	return c.signal(ctx, "SIGKILL")
}

func (c *Container) signal(ctx context.Context, name string) error {
	// If the gate has stopped reading, the write blocks. The end of ctx must interrupt the write.
	stopWatching := context.AfterFunc(ctx, func() { _ = c.gate.SetWriteDeadline(time.Now()) })
	defer stopWatching()
	return c.gate.send(agentMessage{Signal: name})
}

// Wait copies the command's output until the gate sends the exit code.
func (c *Container) Wait(context.Context) (engine.Exit, error) {
	for {
		var message gateMessage
		if err := c.gate.receive(&message); err != nil {
			return engine.Exit{}, errors.New("it was stopped from outside")
		}
		if _, err := c.output.Write(message.Output); err != nil {
			return engine.Exit{}, err
		}
		if message.ExitCode != nil {
			return engine.Exit{Code: *message.ExitCode}, nil
		}
	}
}

// Remove closes the connection, which makes the gate exit.
// If the user's code keeps the gate from exiting, ECS stops the gate when the agent exits.
func (c *Container) Remove(context.Context) error {
	if c.gate == nil {
		return nil
	}
	return c.gate.Close()
}
