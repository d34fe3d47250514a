package workflow

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/background"
)

const (
	// jobLongPollSeconds is how long one call waits for a job to change, if the queue runs in this process.
	// On AWS, waiting costs money, so a call does not wait there.
	jobLongPollSeconds = 20
	// noTimeout is a duration that never passes.
	noTimeout time.Duration = math.MaxInt64
)

// run is the state of one call of the handler, for one workflow.
type run struct {
	service *Service
	// record is the workflow's record as it was when the run began.
	record *record
	// folder is where the workflow's relative paths start.
	folder vos.Path
	// clients act as the workflow's owner. Their fields are nil if the operator has removed the owner.
	clients inprocess.UserClients
	jobs    jobstep.Runner

	// definition and progress are nil until load has parsed the workflow's text.
	definition *language.Workflow
	progress   *progress

	// mutex guards steps, storedBytes and memoryBytes. A step itself needs no lock, because only one goroutine uses it.
	mutex sync.Mutex
	// steps has the workflow's steps by their sort keys.
	steps map[string]*step
	// storedBytes and memoryBytes are the totals of all steps.
	storedBytes int64
	memoryBytes int64

	// halted is set when a step has failed. No new step begins then, but the steps under way may still end.
	halted atomic.Bool
	// replayOnly is set if the workflow is being cancelled. No step does any work then, not even a step under way.
	// The run only goes through the stored outcomes, to make the last view.
	replayOnly bool
	// abort ends the whole run early. It is for causes that are no step's own fault, such as a failed write.
	abort context.CancelCauseFunc
}

// handle is the background handler of workflows.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	workflow, err := s.workflows.Load(ctx, ident)
	if err != nil {
		return background.Result{}, err
	}
	if workflow == nil {
		return background.Done(), nil
	}
	hasEnded := workflow.Body.Status.Ended()
	if hasEnded && !workflow.Deleted && s.now().Before(workflow.Body.Destruction) {
		return background.AgainAt(workflow.Body.Destruction), nil
	}

	// A final error means that the operator has removed the owner. The workflow must then still be ended or removed.
	clients, ownerErr := s.impersonator.For(ctx, workflow.Owner.Identity())
	if ownerErr != nil && !retry.IsFinal(ownerErr) {
		return background.Result{}, ownerErr
	}

	current := s.newRun(workflow, clients)
	if hasEnded || workflow.Deleted {
		return current.remove(ctx)
	}
	if ownerErr != nil {
		return current.end(ctx, document.Failed, &fault.Issue{Text: ownerErr.Error()})
	}
	return current.advance(ctx)
}

func (s *Service) newRun(workflow *record, clients inprocess.UserClients) *run {
	folder, _ := vos.Parse(workflow.Body.Folder) // This cannot fail, because prepare wrote the path.

	jobs := jobstep.Runner{Planner: clients.Planner, Clock: s.workflows.Clock}
	if s.workflows.InProcess() {
		jobs.LongPollSeconds = jobLongPollSeconds
	}

	return &run{
		service:    s,
		record:     workflow,
		folder:     folder,
		clients:    clients,
		jobs:       jobs,
		replayOnly: workflow.Body.Stopping,
	}
}

// ownerIsRemoved reports whether the operator has removed the workflow's owner. The run then has no clients.
func (r *run) ownerIsRemoved() bool {
	return r.clients.Planner == nil
}

// taskName returns the name of the workflow's task. The same name is the workflow's partition, and its key in the notifier.
func (r *run) taskName() string {
	return r.service.workflows.TaskName(r.record.Ident)
}

// advance takes a running workflow as far as possible. If it has completed, failed or been cancelled, advance ends it.
func (r *run) advance(ctx context.Context) (background.Result, error) {
	err := r.load(ctx)
	if retry.IsFinal(err) {
		return r.end(ctx, document.Failed, &fault.Issue{Text: err.Error()})
	}
	if err != nil {
		return background.Result{}, err
	}

	err = r.interpret(ctx)
	if err == nil {
		r.removeJobInputs(ctx)
		return r.end(ctx, document.Completed, nil)
	}
	if r.replayOnly && (isStepError(err) || errors.Is(err, errHalted)) {
		return r.finishCancelling(ctx)
	}
	if failure, ok := errors.AsType[*stepError](err); ok {
		return r.end(ctx, document.Failed, &failure.issue)
	}

	until, isWaiting := asWait(err)
	if !isWaiting {
		return background.Result{}, err
	}
	// The wait may be long, and nothing else would store the view meanwhile. So a failure here must fail the handler.
	if err := r.saveView(ctx); err != nil {
		return background.Result{}, err
	}
	return background.AgainAt(until), nil
}

// load reads the workflow's text and its stored steps. It returns a final error if the text can never be read.
func (r *run) load(ctx context.Context) error {
	var submitted submission
	err := r.service.workflows.Unseal(ctx, r.service.seal, r.record.Ident, sourceKey, &submitted)
	if errors.Is(err, seal.ErrUnreadable) {
		return retry.Final(err)
	}
	if err != nil {
		return err
	}

	r.definition, err = submitted.parse()
	if err != nil {
		return retry.Final(err)
	}
	r.progress = newProgress(r.definition)
	return r.loadSteps(ctx)
}

// interpret runs the workflow's activities from the top, and returns what runActivity returns.
// Meanwhile it keeps the stored view up to date, and watches for the owner to cancel or delete the workflow.
func (r *run) interpret(handlerCtx context.Context) error {
	ctx, abort := context.WithCancelCause(handlerCtx)
	defer abort(nil)
	r.abort = abort

	var watchers sync.WaitGroup
	watchers.Go(func() { r.abortOnOwnersRequest(ctx) })
	watchers.Go(func() {
		for retry.Sleep(ctx, viewSaveInterval) == nil {
			// The write uses handlerCtx, so that the end of the activities does not cut the write off.
			// A failure does no harm, because the view is saved again on the next round, and when the run ends.
			_ = r.saveView(handlerCtx)
		}
	})

	top := newTopScope(r.definition, r.progress.setVariables)
	r.progress.setVariables(top.values)
	err := r.runActivity(ctx, r.definition.Root, top)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}

	abort(nil)
	watchers.Wait()
	return err
}

// abortOnOwnersRequest aborts the run if the workflow is cancelled or deleted before ctx ends.
// The handler is then called again at once, and acts on the changed record.
func (r *run) abortOnOwnersRequest(ctx context.Context) {
	r.service.workflows.Notifier.Watch(ctx, r.taskName(), noTimeout, func() (done bool) {
		latest, _ := r.service.workflows.Load(ctx, r.record.Ident) // After a failure, Watch calls again within a second.
		if latest != nil && (latest.Deleted || latest.Body.Stopping != r.record.Body.Stopping) {
			r.abort(waitUntil(r.service.now())) // advance turns this cause into background.AgainAt.
		}
		return ctx.Err() != nil
	})
}
