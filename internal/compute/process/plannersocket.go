package process

import (
	"context"
	"net"
	"path/filepath"

	"github.com/execplan/execplan/internal/base/unixsocket"
)

// Agents reach the planner through a socket in the runner's folder. It stays where it is
// when the planner restarts on another port, and no container or other user can reach it.
const socketFile = "planner.sock"

// PlannerURL is the name by which agents call the planner through it.
const PlannerURL = "http://planner"

// Listen opens the socket on which the planner must serve uplink.Handler.
// The caller must be the only planner that uses the folder.
func (r *Runner) Listen(ctx context.Context) (net.Listener, error) {
	return unixsocket.Listen(ctx, filepath.Join(r.Dir, socketFile))
}

func dialPlanner(ctx context.Context, dir string) (net.Conn, error) {
	return unixsocket.Dial(ctx, filepath.Join(dir, socketFile))
}
