package agent

import (
	"context"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// pullRetryPause is the pause between tries at an unreachable registry, before the job's start time.
	pullRetryPause = 10 * time.Second
	// maxLatePullRetries is how many times a busy registry is tried again after the job's start time.
	maxLatePullRetries = 5
)

// latePullBackoff gives the pauses before those late tries.
var latePullBackoff = retry.Backoff{First: time.Second, Longest: 16 * time.Second}

// machineWasAsleep explains a missed start that has no other known cause. The likely cause is that the machine was suspended.
const machineWasAsleep = "its machine was asleep"

// prepare does everything that comes before the start, and then sleeps until the start time.
// It returns the reason why the job cannot start, if there is one.
// It may also return nil early because ctx has ended, so the caller must check ctx.
func (a *Agent) prepare(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	// An earlier Run may have created a container, and died before starting the container.
	if err := a.Container.Remove(ctx); err != nil {
		return document.StartFailed.Reasonf("an earlier container is in the way: %v", err)
	}

	err := a.pullImage(ctx, orders)
	if ctx.Err() != nil {
		return document.MissedStart.Reasonf("its image was still being pulled; the layers that arrived are kept for another try")
	}
	if err != nil {
		return document.BadImage.Reasonf("image %s: %v", orders.Container.Reference(), err)
	}

	if reason := a.stageIn(ctx, orders); reason != nil {
		return reason
	}

	// The container is created, and the claim is made, only shortly before the start.
	claimAt := orders.NotBefore.Add(-agentmsg.ClaimAhead)
	if !sleepUntil(ctx, claimAt) {
		return nil
	}
	if reason := a.createContainer(ctx, orders); reason != nil {
		return reason
	}
	if reason := a.claim(ctx); reason != nil {
		return reason
	}

	if !sleepUntil(ctx, orders.NotBefore) {
		return nil
	}
	// The deadline of ctx is a timer, which stands still while the machine is suspended. The wall clock does not.
	if now().After(orders.NotAfter) {
		return missedStart(orders, machineWasAsleep)
	}
	return nil
}

// pullImage pulls the image. While the registry is unreachable, it tries again until the job's start time.
// After that time, it makes a few more tries only if the registry is busy, which means that it exists but is slow or failing.
// Otherwise pullImage gives up, because the registry's address may be misspelt.
func (a *Agent) pullImage(ctx context.Context, orders agentmsg.Orders) error {
	spec := orders.Container
	spec.Login = orders.Login

	lateRetries := 0
	for {
		err := a.Container.Pull(ctx, spec, orders.NotBefore)
		registryErr, isUnreachable := errors.AsType[engine.Unreachable](err)
		if !isUnreachable {
			return err
		}

		untilStart := orders.NotBefore.Sub(now())
		pause := min(pullRetryPause, untilStart)
		if untilStart <= 0 {
			lateRetries++
			pause = latePullBackoff.After(lateRetries)
		}
		if lateRetries > 0 && !registryErr.Busy() {
			return err
		}
		if lateRetries > maxLatePullRetries {
			return err
		}
		if !sleepFor(ctx, pause) {
			return err
		}
	}
}

// createContainer creates the managed storage (see managed.go), the notebook's files and the container. It runs none of the user's code.
func (a *Agent) createContainer(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	if reason := a.createManagedStorage(ctx, orders.Mounts); reason != nil {
		return reason
	}
	if err := a.setUpNotebook(orders); err != nil {
		return document.StartFailed.Reasonf("the notebook could not be set up: %v", err)
	}

	// The call must not be cancelled. An engine may finish a cancelled creation later,
	// and so leave a container that Remove did not see.
	binds := engine.Binds(a.StorageDir, orders.Mounts)
	if err := a.Container.Create(context.WithoutCancel(ctx), orders.Size, binds, a.output); err != nil {
		return document.StartFailed.Reasonf("the container could not be created: %v", err)
	}
	return nil
}

// claim asks the planner for the right to start the user's code. Only one agent of a job gets that right.
func (a *Agent) claim(ctx context.Context) *document.Reason {
	reply, err := a.report(ctx, agentmsg.Report{Claim: true})
	if isWithdrawn(reply, err) {
		return taskWithdrawn()
	}
	if err != nil {
		return document.MissedStart.Reasonf("the planner could not be reached")
	}
	return nil
}

func taskWithdrawn() *document.Reason {
	return document.Lost.Reasonf("the planner withdrew the task")
}

func missedStart(orders agentmsg.Orders, why string) *document.Reason {
	return document.MissedStart.Reasonf("the job could not start by %s: %s", iso8601.Format(orders.NotAfter), why)
}
