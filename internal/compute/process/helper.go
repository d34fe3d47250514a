package process

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
)

// A helper process is this same binary, run as "execplan agent VERB DIR" for the task whose folder is DIR.
// These words must not change, because a planner and its helpers can be of different releases during an upgrade.
const (
	helperCommand = "agent"
	// runVerb makes the helper the task's agent.
	runVerb = "run"
	// cleanVerb removes the task's container and storage.
	cleanVerb = "clean"
	// probeVerb prints, as JSON, what the built-in runtime can do on this machine.
	probeVerb = "probe"
)

const (
	// lockDescriptor is the file descriptor at which an agent inherits the task's lock.
	// The first of cmd.ExtraFiles always gets this number.
	lockDescriptor = 3
	// agentTimeout is how long an agent waits for a planner that is down. The wait can be short,
	// because the planner starts the agent again when it is back; see Observe.
	agentTimeout      = time.Minute
	agentPollInterval = time.Second
)

// newHelper returns the command of a helper process.
func (r *Runner) newHelper(ctx context.Context, verb, dir string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.Binary, helperCommand, verb, dir)
	cmd.Dir = "/"
	// In its own session, the helper gets neither Ctrl-C nor a hang-up from the planner's terminal.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// Init must be called first in main. In a helper process, it does the helper's work and never returns.
func Init() {
	runc.Init()
	isHelper := len(os.Args) == 4 && os.Args[1] == helperCommand // The arguments are: execplan agent VERB DIR.
	if !isHelper {
		return
	}

	verb := os.Args[2]
	dir := os.Args[3]
	if err := helperMain(verb, dir); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func helperMain(verb, dir string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	task, err := readTask(dir)
	if err != nil {
		return err
	}

	switch verb {
	case runVerb:
		return runAgent(ctx, dir, task)
	case cleanVerb:
		return cleanUp(ctx, dir, task.Setup)
	case probeVerb:
		return printProbeResult(ctx, dir, task.Setup)
	default:
		return fmt.Errorf("unknown verb %q", verb)
	}
}

func printProbeResult(ctx context.Context, dir string, setup Setup) error {
	if err := setup.Builtin.Probe(ctx, dir, setup.Options); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(setup.Builtin)
}

// cleanUp removes a task's container and storage. The planner cannot do this itself,
// because some of the container's files can be removed only from inside the container's user namespace.
func cleanUp(ctx context.Context, dir string, setup Setup) error {
	container, err := taskContainer(dir, setup)
	if err != nil {
		return err
	}

	// The storage is removed even if the container cannot be.
	containerErr := container.Remove(ctx)
	storageErr := disk.RemoveAll(filepath.Join(dir, storageDir))
	if containerErr != nil {
		return containerErr
	}
	return storageErr
}

func runAgent(ctx context.Context, dir string, task taskConfig) error {
	container, err := taskContainer(dir, task.Setup)
	if err != nil {
		return err
	}

	// The agent's children must not inherit the lock, or the agent would seem to live for as long as its children do.
	syscall.CloseOnExec(lockDescriptor)
	pid := strconv.Itoa(os.Getpid())
	if _, err := syscall.Pwrite(lockDescriptor, []byte(pid), 0); err != nil {
		return fmt.Errorf("write to the task's lock: %w", err)
	}

	log := slog.With("job", task.Credentials.Job)
	go func() {
		if err := task.Setup.imageCache().Prune(time.Now()); err != nil {
			log.Warn("the image cache could not be pruned", "error", err)
		}
	}()

	planner := newPlannerClient(filepath.Dir(dir))
	jobAgent := &agent.Agent{
		Credentials:  task.Credentials,
		Planner:      planner,
		Container:    container,
		Locations:    agent.HTTPLocations{Planner: planner, Transport: task.Setup.Outbound.GuardedTransport()},
		Log:          log,
		Listen:       listenOnLoopback,
		NewJupyter:   notebookproxy.NewJupyter,
		Dir:          dir,
		StorageDir:   filepath.Join(dir, storageDir),
		Timeout:      agentTimeout,
		PollInterval: agentPollInterval,
	}
	return jobAgent.Run(ctx)
}

// taskContainer returns the container of the task in dir. The container need not exist.
func taskContainer(dir string, setup Setup) (engine.Container, error) {
	name := "execplan-" + filepath.Base(dir)
	if setup.Docker != nil {
		return setup.Docker.Container(name, setup.imageCache(), setup.Options)
	}
	return setup.Builtin.Container(name, filepath.Join(dir, containerDir), setup.imageCache(), setup.Options)
}

func listenOnLoopback() (net.Listener, string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, "", err
	}
	return listener, listener.Addr().String(), nil
}
