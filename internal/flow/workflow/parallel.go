package workflow

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/platform/background"
)

// runParallel runs count branches, at most maxParallel at one time, and then merges their changes into the variables.
// It starts the branches in order. runBranch is given the index of a branch, and that branch's own copy of the variables.
//
// A branch that returns a waitError still counts towards maxParallel, so the next run finds the same branches under way.
// After a failure, the branches that have begun may still end, so that resuming the workflow need not repeat them.
func (r *run) runParallel(
	ctx context.Context, activity *language.Activity, variables *scope, count, maxParallel int,
	runBranch func(index int, branch *scope) error,
) error {
	workerCount := min(maxParallel, count)
	logs := make([]*branchLog, count)
	errs := make([]error, count)
	var started atomic.Int64
	task := r.service.workflows.TaskName(r.record.Ident)

	work := func() {
		for {
			i := int(started.Add(1)) - 1
			if i >= count {
				return
			}

			branch := variables.newBranch(workerCount)
			errs[i] = background.CallSafely(ctx, r.service.workflows.Log, task, func() error { return runBranch(i, branch) })
			logs[i] = branch.log

			// A worker stops at a branch that has not completed, so that the branch still counts towards maxParallel.
			// But if no new step can begin, the worker goes on, to reach the later branches that have already begun.
			canBeginSteps := !r.halted.Load() && !r.replayOnly
			if errs[i] != nil && canBeginSteps {
				return
			}
		}
	}
	var workers sync.WaitGroup
	for range workerCount {
		workers.Go(work)
	}
	workers.Wait()

	if err := combineBranchErrors(errs); err != nil {
		return err
	}
	if conflict := variables.merge(logs); conflict != "" {
		return r.failActivity(activity, language.ConflictMessage(conflict))
	}
	return nil
}

// combineBranchErrors returns the one error that stands for all branches.
//
// If any branch is waiting, the result is the earliest wait, because the workflow must not end while a step is under way.
// Otherwise the result is the first stepError, which explains why other branches have halted.
// If there is no stepError either, the result is the first error of any kind.
func combineBranchErrors(errs []error) error {
	var earliest time.Time
	for _, err := range errs {
		if until, isWaiting := asWait(err); isWaiting {
			earliest = iso8601.Earliest(earliest, until)
		}
	}
	if !earliest.IsZero() {
		return waitUntil(earliest)
	}

	for _, err := range errs {
		if isStepError(err) {
			return err
		}
	}
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
