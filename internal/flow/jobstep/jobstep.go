// Package jobstep runs one job as a step of background work, from the request to the job's end.
// The work may be interrupted at any moment, and goes on from a stored Ticket.
//
// An offer and its job have the same ident, and it is harmless to accept an offer twice. So the ident is stored before
// the offer is accepted. Whoever continues the work then finds the same job, and never starts a second job.
package jobstep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// minPlanPause is the shortest pause between two requests for an offer, while the planner has no room for the job.
	minPlanPause = 250 * time.Millisecond
	// lostOfferSpeedup is how many times shorter than usual the pause is after an offer was lost. There was room a moment ago.
	// An offer is lost if it expires, or if another job takes the room, before the offer is accepted.
	lostOfferSpeedup = 10
)

// Ticket is all that the caller must store about one job. The zero value is a job that has not been requested yet.
type Ticket struct {
	// Job is the ident of the chosen offer, and so of the job. It is empty until an offer is chosen.
	Job string `json:"job,omitempty"`
	// Accepted says that the offer is known to have been accepted. While Accepted is false, the job may exist all the same,
	// because the work may have been interrupted between accepting the offer and storing the ticket.
	Accepted bool `json:"accepted,omitempty"`
	// WaitingSince is when the planner first answered the request. The wait for room is counted from that time.
	WaitingSince time.Time `json:"since,omitzero"`
}

// Runner books and follows the jobs of one user.
type Runner struct {
	// Planner acts as the user.
	Planner *client.Client
	Clock   func() time.Time
	// LongPollSeconds is how many seconds Advance may wait for a job to change. If it is zero, Advance does not wait.
	LongPollSeconds int
}

// Advance takes a job as far as it can go now: it chooses an offer, accepts it, and checks whether the job has ended.
//
// While the job has not ended, again is the time at which to call Advance next.
// Once the job has ended, again is zero and Advance returns the job. again is also zero if there is an error.
//
// It calls buildRequest whenever it needs an offer, and save whenever it has changed the ticket.
// If trying again cannot help, the error is marked with retry.Final.
func (r Runner) Advance(
	ctx context.Context, ticket *Ticket, buildRequest func() (document.Request, error), save func() error,
) (job document.Job, again time.Time, err error) {
	if ticket.Job == "" {
		if err := r.chooseOffer(ctx, ticket, buildRequest, save); err != nil {
			return document.Job{}, time.Time{}, MarkRefusalFinal(err)
		}
	}
	if ticket.Job == "" { // There is no room yet.
		pause := max(r.pollPause(ticket), minPlanPause)
		return document.Job{}, r.Clock().Add(pause), nil
	}

	if !ticket.Accepted {
		if err := r.acceptOffer(ctx, ticket, save); err != nil {
			return document.Job{}, time.Time{}, err
		}
	}
	if !ticket.Accepted { // The offer was lost, so ask for another soon.
		pause := r.pollPause(ticket) / lostOfferSpeedup
		return document.Job{}, r.Clock().Add(pause), nil
	}

	// A job's step (document.Step) says what the job is doing. With no step given, the wait ends early only when the status changes.
	const noStep = ""
	job, err = r.Planner.WaitForStepChange(ctx, ticket.Job, noStep, r.LongPollSeconds)
	if err != nil {
		return job, time.Time{}, MarkRefusalFinal(err)
	}
	if job.Status.Ended() {
		return job, time.Time{}, nil
	}
	return job, r.nextPoll(job), nil
}

// pollPause returns the pause before the next request for an offer. The longer the ticket has waited, the longer the pause.
func (r Runner) pollPause(ticket *Ticket) time.Duration {
	return retry.Poll(r.Clock().Sub(ticket.WaitingSince))
}

// nextPoll returns when to ask again about a job that has not ended.
func (r Runner) nextPoll(job document.Job) time.Time {
	now := r.Clock()
	if r.LongPollSeconds > 0 { // WaitForStepChange waits, so no pause is needed.
		return now
	}

	// If the job is booked for later, ask again when its window for starting opens.
	if len(job.Datetime) > 0 {
		earliestStart := job.Datetime[0].Start.Start
		if earliestStart.After(now) {
			return earliestStart
		}
	}
	return now.Add(retry.Poll(now.Sub(job.Created)))
}

// Cancel cancels a ticket's job, if it has one. It reports whether the job has stopped.
func (r Runner) Cancel(ctx context.Context, ticket Ticket) (stopped bool, err error) {
	if ticket.Job == "" {
		return true, nil
	}

	job, err := r.Planner.Cancel(ctx, ticket.Job)
	if isRefusal(err) { // The job has already ended, or it never existed.
		return true, nil
	}
	if err != nil {
		return false, err
	}
	return job.Status.Ended(), nil
}

// MarkRefusalFinal marks err with retry.Final if the planner has answered a call with a refusal.
// It returns any other error as it is, because a call that did not reach the planner may succeed later.
func MarkRefusalFinal(err error) error {
	_, refused := errors.AsType[*client.ProblemError](err)
	_, unreachable := errors.AsType[*client.UnreachableError](err)
	if refused && !unreachable {
		return retry.Final(err)
	}
	return err
}

// isRefusal reports whether a call to the planner has failed in a way that another try would not change.
func isRefusal(err error) bool {
	return retry.IsFinal(MarkRefusalFinal(err))
}

// Failure returns a final error that says why an ended job did not complete. It returns nil if the job did complete.
func Failure(job document.Job) error {
	if job.Status == document.Completed {
		return nil
	}
	if job.Reason == nil {
		return retry.Final(fmt.Errorf("its job is %s", job.Status))
	}
	return retry.Final(fmt.Errorf("its job is %s: %s", job.Status, job.Reason.Text))
}

// Mount adds a storage resource to a request, and mounts it at path in the job's container.
// mode is document.ReadOnly or document.ReadWrite.
func Mount(request *document.Request, storage document.Storage, path, mode string) {
	request.Resources = request.Resources.WithMount(storage, path, mode)
}
