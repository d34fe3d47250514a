package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
)

// killTimeout is how long a killed container may take to end.
const killTimeout = 15 * time.Second

// errTooLate ends the preparation at Orders.NotAfter. That time is the end of the offered start range plus the allowance,
// which is how much later than that range a job may still start.
var errTooLate = errors.New("the start range and its allowance have passed")

// fetchOrdersAndExecute makes the first call to the planner, and executes the orders in the answer.
func (a *Agent) fetchOrdersAndExecute(ctx context.Context) (*agentmsg.Outcome, error) {
	callCtx, cancel := context.WithTimeout(ctx, a.Timeout)
	defer cancel()

	orders, err := a.report(callCtx, agentmsg.Report{Pulling: true})
	if isWithdrawn(orders, err) {
		return failure(taskWithdrawn()), nil
	}
	if err != nil {
		return nil, fmt.Errorf("the planner could not be reached in %s: %w", a.Timeout, err)
	}
	return a.execute(ctx, orders), nil
}

// execute prepares and runs the container, and returns its outcome. It returns nil if ctx ended before the start.
func (a *Agent) execute(ctx context.Context, orders agentmsg.Orders) *agentmsg.Outcome {
	var background sync.WaitGroup
	defer background.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	defer a.notebook.close()

	a.output.limit = orders.MaxLog
	if orders.Notebook != nil {
		// Jupyter logs the URLs of failed calls. Those URLs can hold the user's token, and administrators can read logs.
		a.output.secret = []byte(orders.Container.Environment[notebook.TokenVariable])
	}
	a.timeLimit.Store(int64(orders.Limit))
	background.Go(func() { a.followOrders(ctx, stop) })

	prepareCtx, cancel := context.WithDeadlineCause(ctx, orders.NotAfter, errTooLate)
	defer cancel()
	reason := a.prepare(prepareCtx, orders)
	if prepareCtx.Err() != nil {
		return interruptedOutcome(context.Cause(prepareCtx), orders, reason)
	}
	if reason != nil {
		return failure(reason)
	}

	if reason := a.startContainer(ctx, orders); reason != nil {
		return failure(reason)
	}
	startReport := agentmsg.Report{Claim: true, Started: now()}
	background.Go(func() { a.streamOutput(ctx, startReport) })
	a.journal.Report = startReport
	a.saveJournal()

	// Each of the two goroutines sends at most one reason, and must not block when it does.
	stopReasons := make(chan *document.Reason, 2)
	background.Go(func() { a.watchDiskUsage(ctx, orders.Mounts, stopReasons) })
	background.Go(func() { a.serveNotebook(ctx, orders, startReport, stopReasons) })

	outcome := a.supervise(ctx, orders, startReport.Started, stopReasons)
	if outcome.Failure == nil {
		outcome.Failure = a.checkDiskUsage(orders.Mounts)
	}
	if outcome.Failure == nil {
		outcome.Failure = a.notebook.launcherFailure()
	}
	return outcome
}

// interruptedOutcome returns the outcome of a job whose preparation was cut short. The argument cause says why the context ended.
// The argument reason is what prepare returned, and may be nil.
// The outcome is nil if the agent itself was told to end, because a later Run can still start the job.
func interruptedOutcome(cause error, orders agentmsg.Orders, reason *document.Reason) *agentmsg.Outcome {
	if errors.Is(cause, errDismissed) {
		return failure(taskWithdrawn())
	}
	if !errors.Is(cause, errTooLate) {
		return nil
	}
	if reason == nil {
		return failure(missedStart(orders, machineWasAsleep))
	}
	return failure(missedStart(orders, reason.Text))
}

// startContainer starts the user's code.
func (a *Agent) startContainer(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	// Only this write prevents a second run of the code after a crash.
	// So if it fails, the job must not start. That is why saveJournal, which only logs a failure, is not used.
	a.journal.Starting = true
	a.journal.HasOutputs = slices.ContainsFunc(orders.Mounts, agentmsg.Mount.IsStagedOut)
	if err := a.journal.save(); err != nil {
		return document.StartFailed.Reasonf("the agent could not write its journal: %v", err)
	}

	if err := a.Container.Start(context.WithoutCancel(ctx)); err != nil {
		return document.StartFailed.Reasonf("the container could not be started: %v", err)
	}
	return nil
}

// followOrders keeps asking the planner for orders until ctx ends. It keeps the time limit up to date,
// and calls stop if the planner withdraws the task.
func (a *Agent) followOrders(ctx context.Context, stop context.CancelCauseFunc) {
	for ctx.Err() == nil {
		askedAt := now()
		knownLimit := iso8601.Duration(a.timeLimit.Load())

		var orders agentmsg.Orders
		err := a.callPlanner(ctx, func(ctx context.Context) error {
			var err error
			orders, err = a.Planner.Orders(ctx, a.Credentials, knownLimit)
			return err
		})
		if isWithdrawn(orders, err) {
			stop(errDismissed)
			return
		}
		if err != nil {
			return // Any other error means that ctx has ended.
		}

		a.timeLimit.Store(int64(orders.Limit))
		// The planner may hold its answer back until the orders change. If it answers early with no change, do not ask again at once.
		if orders.Limit == knownLimit {
			sleepUntil(ctx, askedAt.Add(a.PollInterval))
		}
	}
}

// supervise waits for the running container to end. It stops the container at its time limit,
// when a reason to stop arrives, or when ctx ends.
func (a *Agent) supervise(
	ctx context.Context, orders agentmsg.Orders, startedAt time.Time, stopReasons <-chan *document.Reason,
) *agentmsg.Outcome {
	// Calls to the engine must outlive ctx, because the end of ctx is one of the reasons to stop the container.
	engineCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	exited := make(chan *agentmsg.Outcome, 1)
	go func() { exited <- a.waitForExit(engineCtx, orders) }()

	var reason *document.Reason
	for reason == nil {
		limit := iso8601.Duration(a.timeLimit.Load())
		remaining := startedAt.Add(limit.Std()).Sub(now())
		select {
		case outcome := <-exited:
			return outcome
		case reason = <-stopReasons:
		case <-ctx.Done():
			reason = document.Lost.Reasonf("the job's agent was told to end, as it is when its machine shuts down")
		case <-time.After(min(remaining, clockCheckInterval)):
			// The limit is reached only if this sleep covered all of the remaining time.
			if remaining <= clockCheckInterval {
				reason = job.TimeLimitReason(limit)
			}
		}
	}

	outcome := a.stopContainer(engineCtx, orders.Grace.Std(), exited)
	if outcome == nil {
		return failure(reason)
	}
	outcome.Failure = reason
	return outcome
}

// stopContainer sends the container its stop signal, and kills the container if it has not ended after the grace period.
// It returns the outcome that arrives on exited, or nil if even the kill does not end the container.
func (a *Agent) stopContainer(ctx context.Context, grace time.Duration, exited <-chan *agentmsg.Outcome) *agentmsg.Outcome {
	// A signal is sent in the background, because the call may hang. The call must be over before the container is removed.
	var senders sync.WaitGroup
	defer senders.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	senders.Go(func() { a.signalContainer(ctx, a.Container.Stop) })
	select {
	case outcome := <-exited:
		return outcome
	case <-time.After(grace):
	}

	senders.Go(func() { a.signalContainer(ctx, a.Container.Kill) })
	select {
	case outcome := <-exited:
		return outcome
	case <-time.After(killTimeout):
		return nil
	}
}

func (a *Agent) signalContainer(ctx context.Context, send func(context.Context) error) {
	err := send(ctx)
	if err != nil && ctx.Err() == nil {
		a.Log.Warn("the container could not be signalled", "error", err)
	}
}

func (a *Agent) waitForExit(ctx context.Context, orders agentmsg.Orders) *agentmsg.Outcome {
	exit, err := a.Container.Wait(ctx)
	if err != nil {
		return failure(document.Lost.Reasonf("the job's container was lost: %v", err))
	}

	outcome := &agentmsg.Outcome{Ended: now(), ExitCode: &exit.Code}
	// A job that loses a child process for lack of memory, and still exits with 0, has succeeded.
	if exit.OutOfMemory && exit.Code != 0 {
		outcome.Failure = agentmsg.OutOfMemoryReason(orders.Size)
	}
	return outcome
}
