package workflow

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
)

// stopPollInterval is the pause between two checks on jobs that are stopping.
const stopPollInterval = time.Second

// end stores the workflow's final status, in one write with the last view. failure is nil unless the status is Failed.
// It asks for the handler to be called again when it is time to remove the workflow.
func (r *run) end(ctx context.Context, status document.Status, failure *fault.Issue) (background.Result, error) {
	end := newEnding(status, failure, r.service.now(), r.service.settings.Retention)
	viewChanges, err := r.viewChanges(ctx)
	if err != nil {
		return background.Result{}, err
	}

	_, err = r.service.workflows.Update(ctx, r.record.Ident, func(latest *record) []store.Change {
		markEnded(latest, end)
		return viewChanges
	})
	if err != nil {
		return background.Result{}, err
	}
	return background.AgainAt(end.destruction), nil
}

// finishCancelling cancels the workflow's jobs, and ends the workflow once they have all stopped.
func (r *run) finishCancelling(ctx context.Context) (background.Result, error) {
	allStopped, err := r.cancelJobs(ctx)
	if err != nil {
		return background.Result{}, err
	}
	if !allStopped {
		return background.AgainAt(r.service.now().Add(stopPollInterval)), nil
	}
	return r.end(ctx, document.Cancelled, nil)
}

// cancelJobs cancels the job of each step that is under way. It does nothing if the operator has removed the owner.
func (r *run) cancelJobs(ctx context.Context) (allStopped bool, err error) {
	if r.ownerIsRemoved() {
		return true, nil
	}

	var group errgroup.Group
	var anyStopping atomic.Bool
	for _, step := range r.steps {
		if step.State != stepBegun {
			continue
		}
		group.Go(func() error {
			stopped, err := r.jobs.Cancel(ctx, step.Ticket)
			if err != nil {
				return fmt.Errorf("cancel job %s: %w", step.Ticket.Job, err)
			}
			if !stopped {
				anyStopping.Store(true)
			}
			return nil
		})
	}

	if err := group.Wait(); err != nil {
		return false, err
	}
	return !anyStopping.Load(), nil
}

// remove removes a workflow that was deleted, or whose retention is over. It stops the workflow's jobs first.
// The files that the workflow has stored as results belong to the owner, and are not removed.
func (r *run) remove(ctx context.Context) (background.Result, error) {
	latest, err := r.service.workflows.Update(ctx, r.record.Ident, func(latest *record) []store.Change {
		// The owner may have resumed the workflow since this run began. The workflow must then be kept.
		justResumed := latest.Body.ResumeCount != r.record.Body.ResumeCount
		if !justResumed {
			latest.Deleted = true
		}
		return nil
	})
	if err != nil {
		return background.Result{}, err
	}
	if !latest.Deleted { // The request that resumed the workflow has enqueued its task again.
		return background.Done(), nil
	}

	if err := r.loadSteps(ctx); err != nil {
		return background.Result{}, err
	}
	allStopped, err := r.cancelJobs(ctx)
	if err != nil {
		return background.Result{}, err
	}
	if !allStopped {
		return background.AgainAt(r.service.now().Add(stopPollInterval)), nil
	}

	if err := r.service.blobs.RemoveAll(ctx, r.blobKey("")); err != nil {
		return background.Result{}, fmt.Errorf("remove the blobs of workflow %s: %w", r.record.Ident, err)
	}
	r.removeJobInputs(ctx)
	if err := r.service.workflows.Purge(ctx, latest); err != nil {
		return background.Result{}, err
	}
	return background.Done(), nil
}
