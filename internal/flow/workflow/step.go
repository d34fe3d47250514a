package workflow

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// maxFailedAttempts is how many times a step is tried while a service does not answer. The attempts span about four minutes.
// The limit does not apply to a step that has a job, because a job is followed until it ends.
const maxFailedAttempts = 9

type stepState string

const (
	stepBegun  stepState = "begun"
	stepDone   stepState = "done"
	stepFailed stepState = "failed"
)

// stepRecord is what is stored about a step.
type stepRecord struct {
	State stepState `json:"state"`
	// ResumeCount is the workflow's ResumeCount at the time when the step began or, if it has failed, when it failed.
	ResumeCount int `json:"try,omitempty"`
	// Outcome is stored here if it is small. Otherwise it is in the blob whose hash is OutcomeHash.
	Outcome     outcome `json:"outcome,omitzero"`
	OutcomeHash string  `json:"spilled,omitempty"`
	// StoredBytes and MemoryBytes are what the step counts towards MaxStoredBytes and MaxMemoryBytes.
	StoredBytes int64 `json:"stored,omitempty"`
	MemoryBytes int64 `json:"held,omitempty"`
	// Ticket identifies the step's job, if the step runs a job.
	Ticket jobstep.Ticket `json:"ticket,omitzero"`
	// ResultName names the job's result that is the step's answer, if the tool's description gives such a name.
	ResultName string `json:"result,omitempty"`
	// Printed is the start of what the step's code has printed.
	Printed string `json:"printed,omitempty"`
	// Error says why the step has failed. While the step is under way, it says why the last attempt failed.
	Error fault.Issue `json:"error,omitzero"`
	// FailedAttempts counts the attempts that have failed in a row. RetryAt is when the next attempt is due.
	FailedAttempts int       `json:"failures,omitempty"`
	RetryAt        time.Time `json:"retry,omitzero"`
	// Overruns counts the runs that have reached their deadline during an attempt at this step.
	// A run has a deadline on AWS, where it is one call of a Lambda function.
	Overruns int `json:"overruns,omitempty"`
}

// step is one execution of an activity, or one choice that an activity makes.
type step struct {
	stepRecord

	run *run
	// item has the key and the version of the stored step. The version is zero until the step is first saved.
	item store.Item
	// releaseMemory is set while the present attempt may hold much data in memory; see attempt.reserveMemory.
	releaseMemory func()
}

// stepKey returns the sort key of an activity's step. iterations has the form of scope.iterations.
func stepKey(activity *language.Activity, iterations string) string {
	return stepKeyPrefix + strconv.Itoa(activity.ID) + iterations
}

// id returns the step's sort key without its prefix. For example, "7.0.2" is activity 7 inside two loops.
func (s *step) id() string {
	return strings.TrimPrefix(s.item.Sort, stepKeyPrefix)
}

func (s *step) hasJob() bool {
	return s.Ticket.Job != ""
}

// hasEnded reports whether the step needs no more attempts. A failure counts only until the workflow is resumed.
func (s *step) hasEnded() bool {
	return s.State == stepDone || (s.State == stepFailed && !s.predatesResume())
}

// predatesResume reports whether the workflow has been resumed since the step began or failed.
func (s *step) predatesResume() bool {
	return s.ResumeCount < s.run.record.Body.ResumeCount
}

// loadSteps reads all of the workflow's stored steps.
func (r *run) loadSteps(ctx context.Context) error {
	r.steps = map[string]*step{}
	query := store.Query{Partition: r.taskName(), After: stepKeyPrefix, Before: stepKeyPrefix + "~"} // A tilde sorts after every digit.
	if err := store.Each(ctx, r.service.workflows.Store, query, r.addStoredStep); err != nil {
		return fmt.Errorf("load the steps of workflow %s: %w", r.record.Ident, err)
	}
	return nil
}

func (r *run) addStoredStep(item store.Item) error {
	stored := &step{run: r, item: store.Item{Key: item.Key, Version: item.Version}}
	if err := store.Decode(item, &stored.stepRecord); err != nil {
		return err
	}

	r.steps[item.Sort] = stored
	r.storedBytes += stored.StoredBytes
	r.memoryBytes += stored.MemoryBytes
	if stored.State == stepFailed && !stored.predatesResume() {
		r.halted.Store(true)
	}
	return nil
}

// runStep returns the outcome of an activity's step. Unless that outcome is already stored, runStep calls work,
// which must put the outcome in the step. The errors mean the same as in runActivity.
func (r *run) runStep(ctx context.Context, activity *language.Activity, iterations string, work func(*step) error) (outcome, error) {
	current, err := r.findOrBeginStep(activity, stepKey(activity, iterations))
	if err == nil {
		err = current.attemptUntilEnded(ctx, activity, work)
	}
	if current != nil { // The view also shows a step that waits or is halted.
		r.progress.noteStep(activity, current)
	}
	if err != nil {
		return outcome{}, err
	}

	if current.State == stepFailed {
		return outcome{}, &stepError{issue: current.Error}
	}
	if err := current.loadLargeOutcome(ctx); err != nil {
		r.abort(err) // No branch should go on while this branch cannot.
		return outcome{}, err
	}
	return current.Outcome, nil
}

// findOrBeginStep returns the step that has a key, and begins that step if it is new or may try again.
// If r.replayOnly is set and the step has not ended, it returns errHalted, together with the step if that exists.
func (r *run) findOrBeginStep(activity *language.Activity, key string) (*step, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	existing, exists := r.steps[key]
	if exists && existing.hasEnded() {
		return existing, nil
	}
	if r.replayOnly {
		return existing, errHalted
	}
	if exists && existing.State == stepBegun {
		return existing, nil
	}
	if r.halted.Load() {
		return nil, errHalted
	}

	begun := stepRecord{State: stepBegun, ResumeCount: r.record.Body.ResumeCount}
	if exists { // The step failed before the workflow was resumed. It starts again, but what it stored still counts to the limits.
		begun.StoredBytes = existing.StoredBytes
		begun.MemoryBytes = existing.MemoryBytes
		existing.stepRecord = begun
		return existing, nil
	}

	if len(r.steps) >= MaxSteps {
		return nil, r.failActivity(activity, fmt.Sprintf("the workflow has reached the limit of %d steps", MaxSteps))
	}
	item := store.Item{Key: r.service.workflows.Key(r.record.Ident, key)}
	r.steps[key] = &step{stepRecord: begun, run: r, item: item}
	return r.steps[key], nil
}

// failActivity halts the run, and returns a stepError, without storing a failed step.
// It is for failures that every later run would find again by itself.
func (r *run) failActivity(activity *language.Activity, reason string) error {
	r.halted.Store(true)
	return &stepError{issue: fault.Issue{Path: titleOf(activity), Line: activity.Line, Text: reason}}
}

// attemptUntilEnded makes attempts until the step is done or has failed.
// If the step has to wait, and the queue runs in this process, attemptUntilEnded sleeps.
// On AWS, where waiting costs money, it returns the waitError instead.
func (s *step) attemptUntilEnded(ctx context.Context, activity *language.Activity, work func(*step) error) error {
	service := s.run.service
	for s.State == stepBegun {
		err := s.attemptOnce(ctx, activity, work)
		if err == nil {
			continue
		}

		until, isWaiting := asWait(err)
		if !isWaiting || !service.workflows.InProcess() {
			return err
		}
		if interrupted := retry.Sleep(ctx, until.Sub(service.now())); interrupted != nil {
			return err // This is the waitError: the step is still waiting.
		}
	}
	return nil
}

// attemptOnce calls work, if an attempt is due, and stores the result.
// A failure of the work is stored in the step, and is not returned. An error means that the step cannot go on for now.
func (s *step) attemptOnce(ctx context.Context, activity *language.Activity, work func(*step) error) error {
	if s.RetryAt.After(s.run.service.now()) {
		return waitUntil(s.RetryAt)
	}
	// After another step has failed, this step goes on only if it has a job, or has never been stored.
	// A step that is stored without a job has only been waiting, for an offer or for its next attempt.
	isStored := s.item.Version > 0
	if s.run.halted.Load() && isStored && !s.hasJob() {
		return errHalted
	}

	err := s.makeOutcome(ctx, work)
	if err == nil {
		s.State = stepDone
		s.Error = fault.Issue{}
		return s.saveEvenIfInterrupted(ctx)
	}
	if transfer.DeadlinePassed(ctx) && !s.hasJob() {
		return s.recordOverrun(ctx, activity, err)
	}
	if isWait(err) || ctx.Err() != nil { // The attempt has not failed: it has to wait, or it was interrupted.
		s.Error = fault.Issue{}
		s.FailedAttempts = 0
		s.run.progress.noteStep(activity, s)
		return err
	}
	return s.recordFailure(ctx, activity, err)
}

// makeOutcome calls work, and prepares the resulting outcome for being stored.
func (s *step) makeOutcome(ctx context.Context, work func(*step) error) error {
	defer s.releaseReservedMemory()

	s.Outcome = outcome{}
	if err := work(s); err != nil {
		return err
	}
	return s.prepareOutcome(ctx)
}

// recordOverrun counts an attempt that the run's deadline has cut off. cause is the attempt's error.
// Such an attempt leaves nothing to continue from, so the step fails if this happens transfer.MaxOverruns times.
func (s *step) recordOverrun(ctx context.Context, activity *language.Activity, cause error) error {
	s.Overruns++
	if s.Overruns >= transfer.MaxOverruns {
		return s.recordFailure(ctx, activity, transfer.ErrTooManyOverruns)
	}

	if err := s.saveEvenIfInterrupted(ctx); err != nil {
		return err
	}
	return cause
}

// recordFailure stores a failed attempt. It sets the time of the next attempt, or else fails the step and halts the run.
func (s *step) recordFailure(ctx context.Context, activity *language.Activity, cause error) error {
	s.Outcome = outcome{}
	s.Error = issueOf(activity, cause)

	isPermanent := retry.IsFinal(cause) || fault.CodeOf(cause) == fault.Invalid
	wasLastAttempt := s.FailedAttempts+1 >= maxFailedAttempts && !s.hasJob()
	if isPermanent || wasLastAttempt {
		s.State = stepFailed
		s.ResumeCount = s.run.record.Body.ResumeCount
		s.run.halted.Store(true)
		return s.saveEvenIfInterrupted(ctx)
	}

	s.FailedAttempts++
	s.RetryAt = s.run.service.now().Add(retry.Background.After(s.FailedAttempts))
	s.run.progress.noteStep(activity, s)
	return s.saveEvenIfInterrupted(ctx)
}

// saveEvenIfInterrupted stores the step even if ctx has ended, so that finished work is not done again.
func (s *step) saveEvenIfInterrupted(ctx context.Context) error {
	return s.save(context.WithoutCancel(ctx))
}

// save stores the step. A failure aborts the whole run, so that no branch goes on while this branch cannot.
func (s *step) save(ctx context.Context) error {
	stored := s.stepRecord
	if stored.OutcomeHash != "" {
		stored.Outcome = outcome{}
	}

	err := s.run.service.workflows.Store.Write(ctx, store.PutRecord(s.item, stored))
	s.item.Version++ // This is also done after an error, because the write may have succeeded all the same.
	if err != nil {
		err = fmt.Errorf("store step %s of workflow %s: %w", s.id(), s.run.record.Ident, err)
		s.run.abort(err)
		return err
	}
	return nil
}
