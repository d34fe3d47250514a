package entrypoint

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	signals "github.com/moby/sys/signal"

	"github.com/execplan/execplan/internal/base/retry"
)

// Install puts this program on the shared volume, where every user can run it.
func Install(dir string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	program, err := os.ReadFile(self)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, Program)
	return errors.Join(os.WriteFile(path, program, 0o700), os.Chmod(path, 0o755), os.Chmod(dir, 0o755))
}

// exitNotRun is the gate's exit code if the user's command did not run.
const exitNotRun = 125

// Run is the gate. It returns the exit code of the user's command. If the runtime cut the command short, that code says
// nothing of its work, so the gate tells it to neither the agent nor the runtime, and the job counts as lost.
func Run(dir string) (code int, _ error) {
	waiting, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	agent, err := connect(waiting, dir)
	if err != nil {
		return exitNotRun, err
	}
	defer agent.Close()
	context.AfterFunc(waiting, func() { _ = agent.SetReadDeadline(time.Now()) })

	var start order
	if err := agent.receive(&start); err != nil {
		return exitNotRun, err
	}
	child, output, err := launch(start)
	if err != nil {
		return exitNotRun, errors.Join(err, agent.send(news{Trouble: err.Error()}))
	}
	_ = agent.send(news{}) // if the agent has gone, obey finds out

	go obey(waiting, agent, child)
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		relay(output, agent)
	}()
	code = reap(child.Pid)
	cutShort := waiting.Err() != nil
	killAll(child) // what it left behind would hold the output open
	<-relayed
	if cutShort {
		return 0, nil
	}
	return code, agent.send(news{Exit: &code})
}

func connect(ctx context.Context, dir string) (*line, error) {
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, socket)); err == nil {
			return newLine(conn), nil
		}
		if err := retry.Sleep(ctx, 20*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// launch starts the command. The runtime has already given the gate the image's user, folder and environment.
func launch(start order) (_ *os.Process, output *os.File, _ error) {
	for name, value := range start.Environment {
		if err := os.Setenv(name, value); err != nil { // before the lookup, since it may set PATH
			return nil, nil, err
		}
	}
	if len(start.Args) == 0 {
		return nil, nil, errors.New("there is no command")
	}
	output, input, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer input.Close()
	cmd := exec.Command(start.Args[0], start.Args[1:]...)
	if errors.Is(cmd.Err, exec.ErrDot) {
		cmd.Err = nil // the image's own PATH says so
	}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = input, input, &syscall.SysProcAttr{Setpgid: true}
	err = cmd.Start()
	return cmd.Process, output, err
}

// obey passes on the agent's signals. Without the agent nothing would enforce the time limit, so then it ends the command.
func obey(stopping context.Context, agent *line, child *os.Process) {
	var o order
	for agent.receive(&o) == nil {
		stop, err := signals.ParseSignal(o.Signal)
		if err != nil {
			stop = syscall.SIGTERM
		}
		_ = child.Signal(stop) // it may have just exited
	}
	if stopping.Err() != nil {
		_ = child.Signal(syscall.SIGTERM) // the runtime is stopping the task, and its kill will follow
	} else {
		killAll(child)
	}
}

func relay(output *os.File, agent *line) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := output.Read(buffer)
		if err != nil {
			return
		}
		_ = agent.send(news{Output: buffer[:n]}) // reading on keeps the command from blocking
	}
}

// reap collects orphans too, as a container's first process must, until the command exits.
func reap(command int) (code int) {
	for {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, 0, nil); {
		case err != nil && !errors.Is(err, syscall.EINTR):
			return exitNotRun
		case pid != command:
		case status.Signaled():
			return 128 + int(status.Signal())
		default:
			return status.ExitStatus()
		}
	}
}

// killAll kills the command's process group or, as a container's first process, all else in the container.
func killAll(child *os.Process) {
	target := -child.Pid
	if os.Getpid() == 1 {
		target = -1
	}
	_ = syscall.Kill(target, syscall.SIGKILL)
}
