package stage

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// maxBusyTime is how long a run may go on reading new chunks from the input pipe. The run then ends and the next run begins at once,
	// so that even a very busy stage notices a request to delete or to retry.
	maxBusyTime = time.Second
	// minPollInterval is the shortest time between two checks of a pipe on another planner.
	minPollInterval = 250 * time.Millisecond
	// maxErrorBytes limits the text of an error that is stored for the owner to see.
	maxErrorBytes = 500
)

// run is one call of the handler for one stage.
type run struct {
	service *Service
	// record is the stage as it was when the run began.
	record *stageRecord
	rule   rule

	// The method open sets connections and template. template is the request from which the job of each chunk is made.
	connections
	template document.Request

	// progress is changed in memory, and stored by save. savedProgress is the JSON of the progress that was last stored.
	progress      progress
	savedProgress []byte
	// nextRun is when the handler should be called again. It is zero if no later run is needed.
	nextRun time.Time
}

// handle is the handler of a stage's task. It takes the stage as far as it can go now, or removes a stage that was deleted.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	record, err := s.stages.Load(ctx, ident)
	if err != nil {
		return background.Result{}, err
	}
	if record == nil {
		return background.Done(), nil
	}
	if record.Deleted {
		return background.Done(), s.remove(ctx, record)
	}

	current := &run{
		service:       s,
		record:        record,
		rule:          record.Body.Rule,
		progress:      record.Body.Progress,
		savedProgress: record.Body.Progress.encode(),
	}
	if current.progress.RetriesSeen != record.Body.Retries {
		current.progress.restart(record.Body.Retries)
	}

	runErr := current.advance(ctx)
	if ctx.Err() != nil {
		return background.Result{}, ctx.Err()
	}
	return current.finish(ctx, runErr)
}

// remove cancels a deleted stage's jobs, takes the stage off its pipes' lists of listeners, and removes the stage from the store.
func (s *Service) remove(ctx context.Context, record *stageRecord) error {
	cancelErr := s.cancelJobs(ctx, record.Owner.Identity(), record.Body.Progress.Work)
	listenErr := s.setListening(ctx, record, false)
	if err := errors.Join(cancelErr, listenErr); err != nil {
		return err
	}
	return s.stages.Purge(ctx, record)
}

// cancelJobs cancels the jobs that are under way. It leaves the jobs' output folders, because the planner
// itself deletes storage with the lifecycle document.Managed at the end of its lifetime.
func (s *Service) cancelJobs(ctx context.Context, owner identity.Identity, work []*workItem) error {
	clients, err := s.impersonator.For(ctx, owner)
	if retry.IsFinal(err) {
		return nil // The operator has removed the owner, so nothing can act as the owner. Only the operator can cancel the jobs.
	}
	if err != nil {
		return err
	}

	jobs := jobstep.Runner{Planner: clients.Planner}
	for _, item := range work {
		if _, err := jobs.Cancel(ctx, item.Ticket); err != nil {
			return err
		}
	}
	return nil
}

// restart forgets all failures, and goes back to the start of the input pipe. So every input is checked again.
// retries is the present value of the stage's Retries.
func (p *progress) restart(retries int) {
	p.RetriesSeen = retries
	p.Status = document.Running
	p.InputState = ""
	p.InputDrained = false
	p.Skipped = 0
	p.Failures = 0
	for _, item := range p.Work {
		item.Failures = 0
		item.FailedJobs = 0
		item.Copy.Overruns = 0
		item.RetryState = flowdoc.RetryState{}
	}
}

func (p *progress) encode() []byte {
	encoded, _ := json.Marshal(p) // It is plain data, which always encodes.
	return encoded
}

// advance does the work of a run. Its error is shown to the stage's owner.
func (r *run) advance(ctx context.Context) error {
	if err := r.open(ctx); err != nil {
		return err
	}
	r.addLostOutputs()

	began := r.now()
	for {
		r.nextRun = time.Time{} // Each round works out the time again, from the chunks that are left.
		busy, err := r.readAndProcess(ctx)
		if err != nil {
			return err
		}
		if !busy {
			break
		}
		if r.now().Sub(began) > maxBusyTime {
			r.nextRun = began // That time has passed, so the next run begins at once.
			return nil
		}
	}

	r.schedulePipeCheck()
	return r.completeIfDone(ctx)
}

// open reads the stage's secrets, and connects to its services.
func (r *run) open(ctx context.Context) error {
	var stageSecrets secrets
	if err := r.service.stages.Unseal(ctx, r.service.seal, r.record.Ident, secretsSortKey, &stageSecrets); err != nil {
		return err
	}
	reading, err := request.Read(stageSecrets.Request)
	if err != nil {
		return err
	}
	r.template = reading.Request

	neverConnected := r.progress.Services == nil
	if neverConnected {
		if err := r.service.setListening(ctx, r.record, true); err != nil {
			return err
		}
	}

	r.connections, err = r.service.connect(ctx, r.record, stageSecrets)
	if err != nil {
		return err
	}
	r.progress.Services = r.serviceNames()
	return nil
}

// schedulePipeCheck schedules a later run while either pipe may still change.
// The input pipe may get more chunks, and the output pipe may lose one.
func (r *run) schedulePipeCheck() {
	now := r.now()
	inputOpen := !r.progress.InputDrained

	// A pipe on another planner cannot enqueue the stage's task, so it must be polled.
	pollInput := inputOpen && r.rule.Input.isRemote()
	pollOutput := r.progress.Status == document.Running && r.rule.Output.isRemote()
	if pollInput || pollOutput {
		pause := max(retry.Poll(now.Sub(r.progress.LastChunkAt)), minPollInterval)
		r.runAgainBy(now.Add(pause))
		return
	}

	// A pipe on this planner does enqueue the task, but that can fail, so the pipe is also checked at long intervals.
	// So is the remote output pipe of a stage that is no longer running.
	if inputOpen || r.rule.Output.isRemote() {
		r.runAgainBy(now.Add(background.MaxWakeDelay))
	}
}

// completeIfDone completes the stage, and closes its output pipe, once every input has its output.
// Until then it sets the status to Running, even for a completed stage, which may have to replace a lost output.
func (r *run) completeIfDone(ctx context.Context) error {
	r.progress.Status = document.Running
	if !r.progress.InputDrained || len(r.progress.Work) > 0 {
		return nil
	}

	if !r.rule.KeepOpen {
		if err := r.output.close(ctx); err != nil {
			return err
		}
	}
	r.progress.Status = document.Completed
	return nil
}

// finish stores the outcome of a run, and returns when the next run is due. runErr is the error of advance.
func (r *run) finish(ctx context.Context, runErr error) (background.Result, error) {
	pipeIsGone := faultName(runErr) == errPipeNotFound
	if pipeIsGone && r.progress.Status == document.Completed {
		return background.Done(), nil // The owner has destroyed a pipe that is no longer needed.
	}
	if pipeIsGone {
		return r.fail(ctx, runErr)
	}

	if runErr != nil {
		r.recordFailure(runErr)
	} else {
		r.progress.FailingService = ""
		r.progress.Failures = 0
		r.progress.RetryState = flowdoc.RetryState{}
	}
	if err := r.save(ctx); err != nil {
		return background.Result{}, err
	}

	if r.nextRun.IsZero() {
		return background.Done(), nil
	}
	return background.AgainAt(r.nextRun), nil
}

// fail gives the status Failed to a stage that cannot go on, and cancels its jobs.
func (r *run) fail(ctx context.Context, cause error) (background.Result, error) {
	if err := r.service.cancelJobs(ctx, r.record.Owner.Identity(), r.progress.Work); err != nil {
		return background.Result{}, err
	}

	r.progress.Status = document.Failed
	r.progress.Work = nil
	r.progress.RetryState = flowdoc.RetryState{Error: cause.Error()}
	if err := r.save(ctx); err != nil {
		return background.Result{}, err
	}
	return background.Done(), nil
}

// recordFailure notes why the whole run has failed, and puts off the next run.
func (r *run) recordFailure(cause error) {
	r.progress.Failures++
	r.progress.RetryState = r.describeFailure(cause, r.progress.Failures)
	r.progress.FailingService = ""
	if failure, ok := errors.AsType[*serviceError](cause); ok {
		r.progress.FailingService = failure.service
	}
	r.nextRun = r.progress.Retry
}

// describeFailure returns the text of an error, with the time of the next attempt after the given number of failures.
func (r *run) describeFailure(cause error, failures int) flowdoc.RetryState {
	return flowdoc.RetryState{
		Error: fault.Truncate(cause.Error(), maxErrorBytes),
		Retry: r.now().Add(retry.Background.After(failures)).UTC(),
	}
}

// save stores the progress if it has changed. It keeps what the owner has changed in the record meanwhile.
func (r *run) save(ctx context.Context) error {
	encoded := r.progress.encode()
	if bytes.Equal(encoded, r.savedProgress) {
		return nil
	}

	_, err := r.service.stages.Update(ctx, r.record.Ident, func(latest *stageRecord) []store.Change {
		latest.Body.Progress = r.progress
		return nil
	})
	if err != nil {
		return err
	}
	r.savedProgress = encoded
	return nil
}

// runAgainBy makes sure that the next run begins no later than due. A zero time changes nothing.
func (r *run) runAgainBy(due time.Time) {
	r.nextRun = iso8601.Earliest(r.nextRun, due)
}

func (r *run) now() time.Time {
	return r.service.stages.Clock()
}
