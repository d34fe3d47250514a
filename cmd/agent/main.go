// Command agent is the only program in the agent's image on AWS. Each task runs it three times:
//
//	agent install [FOLDER...]  copies the program to the task's shared volume, and creates each FOLDER as a mount point
//	agent gate                 runs from that copy, as the entrypoint of the user's container,
//	                           and holds the user's program back until the agent lets it start
//	agent                      is the job's agent, in a container beside the user's
//
// "agent ingress ADDRESS" is not part of a task. It passes browsers' calls on to the agents of live notebooks.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	_ "golang.org/x/crypto/x509roots/fallback" // The image has no certificate files.

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/storage/transfer"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

const (
	// plannerTimeout is how long the agent keeps trying to reach the planner.
	// It is long, because journalDir is deleted with the task, so no later agent could deliver the job's outcome.
	// The limit is not higher, because the task is billed while the agent waits.
	plannerTimeout = 15 * time.Minute
	// pollInterval is the least time between two calls in which the agent asks the planner for new orders.
	pollInterval = 3 * time.Second
	// journalDir is the agent's own folder, in its container. The agent records there how far it has come.
	journalDir = "/journal"
)

func main() {
	exitCode, err := run(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "agent:", err)
		exitCode = max(exitCode, exitFailure)
	}
	os.Exit(exitCode)
}

func run(args []string) (exitCode int, err error) {
	switch {
	case len(args) == 0:
		return 0, runAgent()
	case args[0] == "install":
		return 0, install(args[1:])
	case args[0] == "ingress" && len(args) == 2:
		return 0, serveIngress(args[1])
	case args[0] == "gate":
		return entrypoint.Run(entrypoint.Dir)
	default:
		return exitUsage, fmt.Errorf("got %q; give no arguments, or install [FOLDER...], ingress ADDRESS or gate", args)
	}
}

// install prepares the task's volumes before the user's container is created.
func install(mountPoints []string) error {
	for _, folder := range mountPoints {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return fmt.Errorf("create a mount point: %w", err)
		}
	}
	return entrypoint.Install(entrypoint.Dir)
}

// runAgent runs the job's agent, with the settings that the runner has put in the environment.
func runAgent() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()

	var credentials agentmsg.Credentials
	var image entrypoint.Image
	var policy outbound.Policy
	err := errors.Join(
		decodeVariable(entrypoint.CredentialsVariable, &credentials),
		decodeVariable(entrypoint.ImageVariable, &image),
		decodeVariable(entrypoint.OutboundPolicyVariable, &policy),
	)
	if err != nil {
		return err
	}

	transport := &http.Transport{
		ForceAttemptHTTP2:   true,
		MaxIdleConnsPerHost: transfer.DefaultWorkers,
		IdleConnTimeout:     30 * time.Second,
	}
	planner := agentapi.Client{URL: os.Getenv(entrypoint.PlannerVariable), HTTP: &http.Client{Transport: transport}}
	log := slog.New(slog.NewJSONHandler(os.Stderr, nil))

	jobAgent := &agent.Agent{
		Credentials:    credentials,
		Planner:        planner,
		Container:      &entrypoint.Container{Dir: entrypoint.Dir, Image: image},
		Locations:      agent.HTTPLocations{Planner: planner, Transport: policy.GuardedTransport()},
		Log:            log.With("job", credentials.Job, "attempt", credentials.Attempt),
		Listen:         listenForIngress,
		NewJupyter:     notebookproxy.NewJupyter,
		Dir:            journalDir,
		StorageDir:     entrypoint.StorageDir,
		KeepStorageDir: true,
		Timeout:        plannerTimeout,
		PollInterval:   pollInterval,
	}
	return jobAgent.Run(ctx)
}

// decodeVariable decodes the JSON in an environment variable.
func decodeVariable(name string, target any) error {
	if err := json.Unmarshal([]byte(os.Getenv(name)), target); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
