// Package agent accompanies one job. It pulls the image, stages the inputs in, wins the claim,
// holds the start until the offered instant, enforces the time limit whether or not the planner
// can be reached, stages the outputs out, and delivers the log and the outcome.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Locations are where the job's storage really is.
type Locations interface {
	// Open opens one. What can be written to is also a transfer.Sink. skipped is told of what a listing leaves out.
	Open(badge agentmsg.Credentials, s document.Storage, skipped func(name, why string)) (transfer.Source, error)
	// Href returns the URL of a saved file as its owner can use it. One on the planner itself is only a path.
	Href(badge agentmsg.Credentials, url string) string
}

// Agent is the agent of one task.
type Agent struct {
	Badge     agentmsg.Credentials // its Agent field is filled in by Run
	Planner   agentapi.Planner
	Container engine.Container
	Locations
	// Listen opens the port of an interactive notebook, and returns the address by which others reach it.
	Listen func() (_ net.Listener, address string, _ error)
	// JupyterAt returns the notebook's server that dial connects to, for use until ctx ends.
	JupyterAt func(ctx context.Context, dial func(context.Context) (net.Conn, error)) Jupyter
	// Storage is the folder that gets one for each storage resource. Unless it is Lent, it is removed in the end.
	Storage string
	Lent    bool
	// Dir is the agent's own folder. Run in the same folder again finishes what an earlier Run left.
	Dir string
	// Patience is how long to try to deliver the outcome before leaving that to a later Run.
	Patience time.Duration
	// Poll is the least time between two calls for orders, for a planner that does not hold them open.
	Poll time.Duration
	Log  *slog.Logger

	journal *journal
	output  *spool
	stocks  []stock
	session session
}

// errDismissed means that the planner has no more use for this agent.
var errDismissed = errors.New("dismissed by the planner")

// Run does the whole task. If ctx ends, it stops the container early, and still tries to report that.
func (a *Agent) Run(ctx context.Context) (err error) {
	if a.journal, err = openJournal(a.Dir); err != nil {
		return err
	}
	if a.output, err = openSpool(a.Dir); err != nil {
		return err
	}
	defer a.output.close()
	a.Badge.Agent = a.journal.Name

	var outcome *agentmsg.Outcome
	var unheard error
	switch {
	case a.journal.Report.Outcome != nil, a.journal.Exit != nil:
	case a.journal.Starting:
		// The code may have run, so it must not run again.
		outcome = failure(document.Lost.Because("the job's agent was killed, or its machine restarted"))
	default:
		outcome, unheard = a.begin(ctx)
	}
	if outcome != nil {
		a.output.finish()
		a.note(func(j *journal) { j.Exit = outcome })
	}
	return cmp.Or(a.conclude(ctx), unheard)
}

// conclude does all that follows the container's end. If ctx has ended, or ends meanwhile, it goes on for a while.
func (a *Agent) conclude(interruptible context.Context) error {
	interrupted := interruptible.Err()
	ctx, giveUp := context.WithCancel(context.WithoutCancel(interruptible))
	defer giveUp()
	defer context.AfterFunc(interruptible, func() { time.AfterFunc(a.Patience, giveUp) })()

	removing, cancel := context.WithTimeout(ctx, a.Patience)
	defer cancel()
	unremoved := a.Container.Remove(removing)
	if a.journal.Exit == nil && a.journal.Report.Outcome == nil {
		return cmp.Or(interrupted, unremoved) // before the start, so a later Run can still make it
	}
	if a.journal.Report.Outcome == nil {
		outcome := *a.journal.Exit
		if a.journal.Saves && !a.journal.Report.Started.IsZero() {
			if err := a.stageOut(ctx, &outcome); errors.Is(err, errDismissed) {
				outcome.Unsaved = document.StageOut.Because("the outputs were not saved: %v", err)
			} else if err != nil {
				return fmt.Errorf("stage the outputs out: %w", err)
			}
		}
		outcome.Warnings = a.journal.Warnings
		a.note(func(j *journal) { j.Report.Outcome, j.Exit = &outcome, nil })
	}
	if err := cmp.Or(unremoved, a.discard()); err != nil {
		a.Log.Error("the container or its storage could not be removed", "error", err)
	} else {
		a.note(func(j *journal) { j.Vacated = true })
	}

	delivering, cancel := context.WithTimeout(ctx, a.Patience)
	defer cancel()
	if err := a.deliver(delivering); err != nil && !errors.Is(err, errDismissed) {
		return fmt.Errorf("deliver the outcome: %w", err)
	}
	a.note(func(j *journal) { j.Done = true })
	return nil
}

func (a *Agent) discard() error {
	if a.Lent {
		return nil
	}
	return disk.RemoveAll(a.Storage)
}

// note changes the journal. If the disk is full the job goes on, and only a crash would show it.
func (a *Agent) note(change func(*journal)) {
	if err := a.journal.update(change); err != nil {
		a.Log.Error("the journal could not be written", "error", err)
	}
}

func failure(reason *document.Reason) *agentmsg.Outcome {
	return &agentmsg.Outcome{Ended: now(), Failure: reason}
}

// now is the wall clock, which goes on while the machine is suspended.
func now() time.Time { return time.Now().UTC() }

// persist calls the planner until it answers, or ctx ends.
func (a *Agent) persist(ctx context.Context, call func() error) error {
	for tries := 0; ; tries++ {
		err := call()
		switch fault.CodeOf(err) {
		case "":
			return nil
		case fault.Internal, fault.Unavailable:
		default:
			return fmt.Errorf("%w: %w", errDismissed, err)
		}
		if tries == 0 && ctx.Err() == nil {
			a.Log.Warn("the planner cannot be reached", "error", err)
		}
		if !sleepUntil(ctx, now().Add(min(20*time.Millisecond<<min(tries, 8), time.Second))) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
}

// sleepUntil waits for a time by the wall clock, and reports whether that came before the end of ctx.
func sleepUntil(ctx context.Context, t time.Time) bool {
	for ctx.Err() == nil && now().Before(t) {
		_ = retry.Sleep(ctx, min(t.Sub(now()), time.Second)) // the loop sees the end
	}
	return ctx.Err() == nil
}
