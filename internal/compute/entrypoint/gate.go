package entrypoint

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	signalnames "github.com/moby/sys/signal"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
)

const (
	// exitNotRun is the gate's exit code if the user's command did not run.
	// "docker run" uses the same number for a failure of its own.
	exitNotRun = 125
	// connectInterval is the pause between tries to connect to the agent, which may start after the gate.
	connectInterval = 20 * time.Millisecond
	// outputBufferBytes is the most output that one message carries.
	outputBufferBytes = 32 << 10
)

// Install copies this program to the shared volume in dir, so that any user of a container can run the copy as the gate.
func Install(dir string) error {
	self, err := os.Executable()
	if err != nil {
		return fmt.Errorf("find this program: %w", err)
	}
	program, err := os.ReadFile(self)
	if err != nil {
		return fmt.Errorf("read this program: %w", err)
	}

	path := filepath.Join(dir, GateFile)
	if err := os.WriteFile(path, program, 0o700); err != nil {
		return fmt.Errorf("install the gate: %w", err)
	}
	if err := os.Chmod(path, 0o755); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}

// Run is the gate's main function. It returns the exit code of the user's command.
//
// If ECS stops the task while the command runs, the exit code says nothing about the command's work.
// Then the gate sends no exit code to the agent, and Run returns 0. So the job counts as lost.
func Run(dir string) (exitCode int, err error) {
	// This context ends when ECS stops the task.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()

	agent, err := connectToAgent(ctx, dir)
	if err != nil {
		return exitNotRun, fmt.Errorf("connect to the agent: %w", err)
	}
	defer agent.Close()
	// When ctx ends, this deadline interrupts whichever read is waiting for the agent.
	context.AfterFunc(ctx, func() { _ = agent.SetReadDeadline(time.Now()) })

	var start agentMessage
	if err := agent.receive(&start); err != nil {
		return exitNotRun, fmt.Errorf("wait for the agent's order to start: %w", err)
	}
	command, output, err := startCommand(start)
	if err != nil {
		sendErr := agent.send(gateMessage{StartError: err.Error()})
		return exitNotRun, errors.Join(err, sendErr)
	}
	// An empty message says that the command has started.
	_ = agent.send(gateMessage{}) // If the agent has gone, forwardSignals notices that.

	go forwardSignals(ctx, agent, command)
	outputDone := make(chan struct{})
	go func() {
		defer close(outputDone)
		forwardOutput(output, agent)
	}()

	exitCode = waitForCommand(command.Pid)
	wasCutShort := ctx.Err() != nil
	killAll(command) // Processes that the command left behind would keep the output open.
	<-outputDone
	if wasCutShort {
		return 0, nil
	}

	err = agent.send(gateMessage{ExitCode: &exitCode})
	return exitCode, err
}

// connectToAgent tries to connect until the agent listens, or ctx ends.
func connectToAgent(ctx context.Context, dir string) (*messageConn, error) {
	var dialer net.Dialer
	for {
		conn, err := dialer.DialContext(ctx, "unix", filepath.Join(dir, socketFile))
		if err == nil {
			return newMessageConn(conn), nil
		}
		if err := retry.Sleep(ctx, connectInterval); err != nil {
			return nil, err
		}
	}
}

// startCommand starts the user's command, and returns a pipe that carries both of its output streams.
// The command inherits the image's user, working folder and environment, which ECS has given to the gate.
func startCommand(start agentMessage) (*os.Process, *os.File, error) {
	// The variables are set before the program is looked up, because PATH may be among them.
	for name, value := range start.Environment {
		if err := os.Setenv(name, value); err != nil {
			return nil, nil, err
		}
	}
	if len(start.Args) == 0 {
		return nil, nil, errors.New("there is no command")
	}

	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer writer.Close()

	cmd := exec.Command(start.Args[0], start.Args[1:]...)
	if errors.Is(cmd.Err, exec.ErrDot) {
		// Go refuses a program that PATH finds in the working folder. Allow it, because the container's own PATH names that folder.
		cmd.Err = nil
	}
	cmd.Stdout = writer
	cmd.Stderr = writer
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, nil, err
	}
	return cmd.Process, reader, nil
}

// forwardSignals passes the agent's signals on to the command.
// When the gate can no longer read from the agent, forwardSignals ends the command, because nothing would enforce the time limit any more.
func forwardSignals(ctx context.Context, agent *messageConn, command *os.Process) {
	var message agentMessage
	for agent.receive(&message) == nil {
		requested, err := signalnames.ParseSignal(message.Signal)
		if err != nil {
			requested = syscall.SIGTERM
		}
		_ = command.Signal(requested) // The command may just have exited.
	}

	if ctx.Err() != nil {
		// ECS is stopping the task, and will kill the command if the command does not exit.
		_ = command.Signal(syscall.SIGTERM)
		return
	}
	killAll(command)
}

// forwardOutput sends the command's output to the agent, until the output ends.
func forwardOutput(output *os.File, agent *messageConn) {
	buffer := make([]byte, outputBufferBytes)
	for {
		count, err := output.Read(buffer)
		if err != nil {
			return
		}
		// Reading must go on even if the agent has gone, or the command would block on a full pipe.
		_ = agent.send(gateMessage{Output: buffer[:count]})
	}
}

// waitForCommand returns the exit code of the command's process. While it waits, it also reaps orphaned processes,
// as the first process of a container must.
func waitForCommand(commandPID int) int {
	const anyChild = -1
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(anyChild, &status, 0, nil)
		if err != nil && !errors.Is(err, syscall.EINTR) {
			return exitNotRun
		}
		if pid == commandPID {
			return engine.ExitCode(status)
		}
	}
}

// killAll kills the command's process group. If the gate is the container's first process,
// killAll kills every other process in the container instead.
func killAll(command *os.Process) {
	const everyProcess = -1
	target := -command.Pid // A negative id names a process group.
	if os.Getpid() == 1 {
		target = everyProcess
	}
	_ = syscall.Kill(target, syscall.SIGKILL)
}
