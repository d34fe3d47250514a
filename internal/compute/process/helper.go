package process

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// A helper is this same binary, run as "execplan agent VERB DIR" for the task in DIR.
const (
	helperCommand = "agent"
	runVerb       = "run"   // be the task's agent
	cleanVerb     = "clean" // remove the task's container
	probeVerb     = "probe" // print what the built-in runtime can do
)

// lockDescriptor is where an agent inherits the task's lock.
const lockDescriptor = 3

// agentPatience is how long an agent waits for a planner that is down. The next planner revives it.
const agentPatience = time.Minute

func (r *Runner) helper(ctx context.Context, verb, dir string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.Binary, helperCommand, verb, dir)
	cmd.Dir = "/"
	// In a session of its own, it gets neither the terminal's Ctrl-C nor its hang-up.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// Init must be called first in main. In a helper process it does the helper's work, and does not return.
func Init() {
	runc.Init()
	if len(os.Args) != 4 || os.Args[1] != helperCommand {
		return
	}
	if err := help(os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func help(verb, dir string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	t, err := readTask(dir)
	if err != nil {
		return err
	}
	if verb == probeVerb {
		if err := t.Setup.Builtin.Probe(ctx, dir, t.Setup.Options); err != nil {
			return err
		}
		return json.NewEncoder(os.Stdout).Encode(t.Setup.Builtin)
	}

	container, err := t.Setup.container("execplan-"+filepath.Base(dir), filepath.Join(dir, containerDir))
	switch {
	case err != nil:
		return err
	case verb == cleanVerb:
		// Only here, in the container's user namespace, can all of its files be removed.
		return cmp.Or(container.Remove(ctx), disk.RemoveAll(filepath.Join(dir, storageDir)))
	case verb != runVerb:
		return fmt.Errorf("unknown verb %q", verb)
	}

	syscall.CloseOnExec(lockDescriptor)
	if _, err := syscall.Pwrite(lockDescriptor, fmt.Append(nil, os.Getpid()), 0); err != nil {
		return fmt.Errorf("write to the task's lock: %w", err)
	}
	log := slog.With("job", t.Badge.Job)
	go func() {
		if err := t.Setup.cache().Prune(time.Now()); err != nil {
			log.Warn("the image cache could not be pruned", "error", err)
		}
	}()
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return dialPlanner(ctx, filepath.Dir(dir)) }
	planner := agentapi.Client{URL: PlannerURL, HTTP: &http.Client{Transport: &http.Transport{DialContext: dial, MaxIdleConnsPerHost: transfer.DefaultWorkers}}}
	return (&agent.Agent{
		Badge: t.Badge, Planner: planner, Container: container, Locations: agent.ForAgent{Planner: planner, Via: t.Setup.Outbound.Transport()},
		Listen: onLoopback, JupyterAt: notebookproxy.JupyterAt, Dir: dir, Storage: filepath.Join(dir, storageDir), Patience: agentPatience, Poll: time.Second, Log: log,
	}).Run(ctx)
}

func onLoopback() (net.Listener, string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, "", err
	}
	return listener, listener.Addr().String(), nil
}
