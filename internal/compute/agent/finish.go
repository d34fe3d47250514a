package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/model/document"
)

// finish does everything that follows the container's end. It removes the container, stages the outputs out,
// removes the storage, and delivers the outcome. The journal records each step, so a later Run can continue.
//
// The end of runCtx does not stop this work at once: the agent gets a.Timeout to complete the work.
func (a *Agent) finish(runCtx context.Context) error {
	interruption := runCtx.Err()
	ctx, cancel := withDelayedCancel(runCtx, a.Timeout)
	defer cancel()

	removeErr := a.removeContainer(ctx)
	if !a.journal.hasEnded() {
		// The job has not started, so there is nothing to report, and a later Run can still start it.
		if interruption != nil {
			return interruption
		}
		return removeErr
	}

	if a.journal.Report.Outcome == nil {
		if err := a.completeOutcome(ctx); err != nil {
			return err
		}
	}
	a.vacate(removeErr)

	err := a.deliverOutcome(ctx)
	if err != nil && !errors.Is(err, errDismissed) {
		return fmt.Errorf("deliver the outcome: %w", err)
	}
	a.journal.Done = true
	a.saveJournal()
	return nil
}

// withDelayedCancel returns a context that ends a given time after its parent does.
// If the parent has already ended, the delay begins now.
func withDelayedCancel(parent context.Context, delay time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stopWatching := context.AfterFunc(parent, func() { time.AfterFunc(delay, cancel) })
	return ctx, func() {
		stopWatching()
		cancel()
	}
}

func (a *Agent) removeContainer(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, a.Timeout)
	defer cancel()
	return a.Container.Remove(ctx)
}

// completeOutcome stages the outputs out, and turns the container's exit into the outcome that the planner will get.
func (a *Agent) completeOutcome(ctx context.Context) error {
	outcome := *a.journal.Exit
	hasStarted := !a.journal.Report.Started.IsZero()
	if a.journal.HasOutputs && hasStarted {
		err := a.stageOut(ctx, &outcome)
		if err != nil && !errors.Is(err, errDismissed) {
			return fmt.Errorf("stage the outputs out: %w", err)
		}
		if err != nil {
			outcome.Unsaved = document.StageOutFailed.Reasonf("the outputs were not saved: %v", err)
		}
	}
	outcome.Warnings = a.journal.Warnings

	a.journal.Report.Outcome = &outcome
	a.journal.Exit = nil
	a.saveJournal()
	return nil
}

// vacate removes the job's storage.
// If both the storage and the container are now removed, vacate records that the job no longer takes up anything on the machine.
// The caller passes the result of removing the container as containerErr.
func (a *Agent) vacate(containerErr error) {
	var storageErr error
	if !a.KeepStorageDir {
		storageErr = disk.RemoveAll(a.StorageDir)
	}
	if err := errors.Join(containerErr, storageErr); err != nil {
		a.Log.Error("the container or its storage could not be removed", "error", err)
		return
	}

	a.journal.Vacated = true
	a.saveJournal()
}
