// Package agent is the process that accompanies one job. It pulls the image, stages the inputs in, wins the claim (the sole right
// to start the job), and starts the container at the offered time. It enforces the time limit even if the planner cannot be reached.
// Afterwards it stages the outputs out, and delivers the log and the outcome.
//
// Run is the place to start reading. It leads to prepare.go (before the start), execute.go (while the container runs)
// and finish.go (after the container has ended). The journal lets a second Run continue after a crash.
package agent

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// Agent runs one task, which is one attempt at a job.
type Agent struct {
	// Credentials go with every call to the planner. Run fills in their Agent field.
	Credentials agentmsg.Credentials
	Planner     agentapi.Planner
	Container   engine.Container
	Locations   Locations
	Log         *slog.Logger

	// Listen opens the port of an interactive notebook. It also returns the address at which notebookproxy.Proxy reaches the port.
	Listen func() (listener net.Listener, address string, err error)
	// NewJupyter returns a client of the Jupyter server that dial connects to. The client works until ctx ends.
	NewJupyter func(ctx context.Context, dial DialFunc) Jupyter

	// Dir is the agent's own folder. A second Run in the same folder finishes what the first Run left undone.
	Dir string
	// StorageDir gets one sub-folder for each of the job's storage resources.
	StorageDir string
	// KeepStorageDir says that the agent does not own StorageDir, and must leave it. Otherwise the agent removes StorageDir at the end.
	KeepStorageDir bool

	// Timeout is how long the agent keeps trying to reach the planner, or to remove the container,
	// before it leaves the work to a later Run.
	Timeout time.Duration
	// PollInterval is the least time between two calls for orders.
	// It matters if the planner answers at once, instead of waiting for the orders to change.
	PollInterval time.Duration

	journal  *journal
	output   *spool
	notebook notebookSession
	// snapshots has one entry for each storage resource, in the order of the job's mounts.
	snapshots []snapshot
	// timeLimit is how long the container may run, in nanoseconds. The planner can change it during the run.
	timeLimit atomic.Int64
}

// Run does the whole task. If ctx ends, Run stops the container early, and still tries to report the outcome.
func (a *Agent) Run(ctx context.Context) error {
	var err error
	a.journal, err = openJournal(a.Dir)
	if err != nil {
		return err
	}
	a.Credentials.Agent = a.journal.Name

	a.output, err = openSpool(a.Dir)
	if err != nil {
		return err
	}
	defer a.output.close()

	outcome, runErr := a.runAtMostOnce(ctx)
	if outcome != nil {
		a.output.finish()
		a.journal.Exit = outcome
		a.saveJournal()
	}

	// Even without an outcome, there may be a container to remove.
	if err := a.finish(ctx); err != nil {
		return err
	}
	return runErr
}

// runAtMostOnce runs the job's container, unless an earlier Run may have done so.
// It returns no outcome if the journal already has one, or if a later Run can still start the job.
func (a *Agent) runAtMostOnce(ctx context.Context) (*agentmsg.Outcome, error) {
	if a.journal.hasEnded() {
		return nil, nil
	}
	if a.journal.Starting {
		// The user's code may have run, so it must not run again.
		return failure(document.Lost.Reasonf("the job's agent was killed, or its machine restarted")), nil
	}
	return a.fetchOrdersAndExecute(ctx)
}

// failure returns the outcome of a job that ends now, without an exit code.
func failure(reason *document.Reason) *agentmsg.Outcome {
	return &agentmsg.Outcome{Ended: now(), Failure: reason}
}
