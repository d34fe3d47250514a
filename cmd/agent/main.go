// Command agent is the one program in the agent's image on AWS. A task runs it three times:
//
//	agent install   puts a copy of itself on the task's shared volume, and makes any folders that follow
//	agent gate      is that copy, as the entrypoint of the user's container
//	agent           is the job's agent, beside the user's container
//
// "agent ingress ADDRESS" is no part of a task. It leads browsers to the agents of live notebooks.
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

	_ "golang.org/x/crypto/x509roots/fallback" // the image has no certificate files

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/storage/transfer"
)

func main() {
	code, err := run(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "agent:", err)
		code = max(code, 1)
	}
	os.Exit(code)
}

func run(args []string) (code int, _ error) {
	switch {
	case len(args) == 0:
		return 0, accompany()
	case args[0] == "install":
		return 0, install(args[1:])
	case args[0] == "ingress" && len(args) == 2:
		return 0, serveIngress(args[1])
	case args[0] == "gate":
		return entrypoint.Run(entrypoint.Dir)
	}
	return 2, fmt.Errorf("got %q; give no arguments, or install [FOLDER...], ingress ADDRESS or gate", args)
}

func install(mountPoints []string) error {
	for _, folder := range mountPoints {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
	}
	return entrypoint.Install(entrypoint.Dir)
}

func accompany() error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	var badge agentmsg.Credentials
	var reach outbound.Policy
	container := &entrypoint.Container{Dir: entrypoint.Dir}
	if err := errors.Join(fromEnvironment(entrypoint.BadgeVariable, &badge), fromEnvironment(entrypoint.ImageVariable, &container.Image), fromEnvironment(entrypoint.ReachVariable, &reach)); err != nil {
		return err
	}
	planner := agentapi.Client{URL: os.Getenv(entrypoint.PlannerVariable), HTTP: &http.Client{Transport: &http.Transport{ForceAttemptHTTP2: true, MaxIdleConnsPerHost: transfer.DefaultWorkers, IdleConnTimeout: 30 * time.Second}}}
	return (&agent.Agent{
		Badge:     badge,
		Planner:   planner,
		Locations: agent.ForAgent{Planner: planner, Via: reach.Transport()},
		Storage:   entrypoint.StorageDir,
		Listen:    listenForIngress,
		JupyterAt: notebookproxy.JupyterAt,
		Lent:      true,
		Container: container,
		Dir:       "/journal",
		// No later run can deliver for it, so it waits long; but a task is billed while it does.
		Patience: 15 * time.Minute,
		Poll:     3 * time.Second,
		Log:      slog.New(slog.NewJSONHandler(os.Stderr, nil)).With("job", badge.Job, "attempt", badge.Attempt),
	}).Run(ctx)
}

func fromEnvironment(name string, v any) error {
	if err := json.Unmarshal([]byte(os.Getenv(name)), v); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
