package process

import (
	"context"
	"net"
	"net/http"
	"path/filepath"

	"github.com/execplan/execplan/internal/base/unixsocket"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// socketFile is the socket in the runner's folder through which agents reach the planner.
// Unlike a port, the socket stays the same when the planner restarts with other settings, and no container or other user can reach it.
const socketFile = "planner.sock"

// PlannerURL is the base of the URLs that agents call through that socket. Its host name is never looked up.
const PlannerURL = "http://planner"

// Listen opens the socket on which the planner must serve agentapi.Handler.
// The caller must be the only planner that uses the runner's folder.
func (r *Runner) Listen(ctx context.Context) (net.Listener, error) {
	return unixsocket.Listen(ctx, filepath.Join(r.Dir, socketFile))
}

// newPlannerClient returns an agent's client of the planner that listens in a runner's folder.
func newPlannerClient(runnerDir string) agentapi.Client {
	transport := &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return unixsocket.Dial(ctx, filepath.Join(runnerDir, socketFile))
		},
		MaxIdleConnsPerHost: transfer.DefaultWorkers,
	}
	return agentapi.Client{URL: PlannerURL, HTTP: &http.Client{Transport: transport}}
}
