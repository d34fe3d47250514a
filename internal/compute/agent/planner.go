package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

var (
	// errDismissed means that the planner has refused a call or ordered a stop, so this agent's work is no longer wanted.
	errDismissed = errors.New("dismissed by the planner")
	// errPlannerUnreachable means that the planner did not answer within the agent's Timeout.
	errPlannerUnreachable = errors.New("the planner cannot be reached")
)

// plannerBackoff gives the pauses between calls to a planner that does not answer.
var plannerBackoff = retry.Backoff{First: 20 * time.Millisecond, Longest: time.Second}

// callPlanner repeats a call until the planner answers it, or ctx ends. If the planner refuses the call,
// the error wraps errDismissed.
func (a *Agent) callPlanner(ctx context.Context, call func(context.Context) error) error {
	for attempt := 1; ; attempt++ {
		err := call(ctx)
		if err == nil {
			return nil
		}
		code := fault.CodeOf(err)
		isTemporary := code == fault.Internal || code == fault.Unavailable
		if !isTemporary {
			return fmt.Errorf("%w: %w", errDismissed, err)
		}

		if attempt == 1 && ctx.Err() == nil {
			a.Log.Warn("the planner cannot be reached", "error", err)
		}
		if !sleepFor(ctx, plannerBackoff.After(attempt)) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
}

// callPlannerWithTimeout is like callPlanner, but gives up after the agent's Timeout.
// Its error wraps either errDismissed or errPlannerUnreachable.
func (a *Agent) callPlannerWithTimeout(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, a.Timeout)
	defer cancel()

	err := a.callPlanner(ctx, call)
	if err != nil && !errors.Is(err, errDismissed) {
		return fmt.Errorf("%w: %w", errPlannerUnreachable, err)
	}
	return err
}

// isPlannerError reports whether err says that the planner refused a call, or did not answer it in time.
func isPlannerError(err error) bool {
	return errors.Is(err, errDismissed) || errors.Is(err, errPlannerUnreachable)
}

// report sends a report until the planner answers or ctx ends, and returns the orders in the answer.
func (a *Agent) report(ctx context.Context, report agentmsg.Report) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	err := a.callPlanner(ctx, func(ctx context.Context) error {
		var err error
		orders, err = a.Planner.Report(ctx, a.Credentials, report)
		return err
	})
	return orders, err
}

// isWithdrawn reports whether the result of a call means that the planner no longer wants the task.
// The planner says so by refusing the call, or by an order to stop.
func isWithdrawn(orders agentmsg.Orders, err error) bool {
	return errors.Is(err, errDismissed) || orders.Stop
}
