// Package job is the life of an accepted offer, as pure functions of a job, what
// was observed and the time. Cancel, Hear and the like only record facts; Advance
// alone decides what follows from them.
package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
)

// Job is the stored record of a job. Its methods replace, and never write through,
// its slices and pointers, so a copy of a Job is a snapshot.
type Job struct {
	offer.Offer
	Owner   string           `json:"owner"`
	Request document.Request `json:"request"`
	// Sealed are the request's secrets, each until nothing needs it.
	Sealed document.Sealed `json:"sealed,omitzero"`

	Status   document.Status  `json:"status"`
	Step     document.Step    `json:"step"`
	Created  time.Time        `json:"created"`
	Started  time.Time        `json:"started,omitzero"`
	Ended    time.Time        `json:"ended,omitzero"`
	ExitCode *int             `json:"exitcode,omitempty"`
	Reason   *document.Reason `json:"reason,omitempty"`
	History  []document.Event `json:"history"`

	// Triggered is when a trigger said to start.
	Triggered time.Time `json:"triggered,omitzero"`
	// Deliveries are the messages of the job's callouts, in the order of its changes. See nudge for Nudged.
	Deliveries []callout.Delivery `json:"deliveries,omitempty"`
	Nudged     time.Time          `json:"nudged,omitzero"`

	// Booked is exactly what the job holds on its pool's calendar.
	Booked calendar.Booking `json:"booked,omitzero"`
	// Charge is exactly what it counts for in its owner's quota, and in the budget.
	Charge quota.Charge `json:"stake,omitzero"`
	// Reserved is exactly what it holds of its owner's VOSpace, in bytes, and Quota is the size that had when it was accepted.
	Reserved int64 `json:"reserved,omitempty"`
	Quota    int64 `json:"quota,omitempty"`
	// InRoom says that its agent has found the outputs to fit what is Reserved.
	InRoom bool `json:"inroom,omitempty"`
	// Deletions has an entry for each managed storage resource, from just before it is made.
	Deletions []Deletion `json:"deletions,omitempty"`

	// Token lets the job's agent act for this job and no other.
	Token string `json:"token"`
	Task  Task   `json:"task,omitzero"`
	// Session is set once an interactive notebook has answered.
	Session Session `json:"session,omitzero"`
	// Stop is set once the job has been told to stop.
	Stop *Stop `json:"stop,omitempty"`
	// Outcome is set once the agent has reported the end.
	Outcome *agentmsg.Outcome `json:"outcome,omitempty"`
}

// Task is the latest attempt to have a runner run the job.
type Task struct {
	// Attempt counts from 1. It goes up only when the attempt before is known to be over.
	Attempt int `json:"attempt,omitempty"`
	// Runner is the name of the runner that has the task. Empty means the home's own runner.
	Runner string `json:"runner,omitempty"`
	// Live is true from the decision to launch until the task is seen to be gone.
	Live bool `json:"live,omitempty"`
	// Retry is when to launch again if the task has not appeared, or has gone.
	Retry time.Time `json:"retry,omitzero"`
	// Trouble is why the last attempt came to nothing.
	Trouble string `json:"trouble,omitempty"`
	// Claim names the one agent that may start the user's code.
	Claim string `json:"claim,omitempty"`
	// Overdue is when the task was first found to be past its time, and LastCall when it was found to have had enough.
	Overdue  time.Time `json:"overdue,omitzero"`
	LastCall time.Time `json:"lastcall,omitzero"`
}

// Stop is a request to end a job early.
type Stop struct {
	At     time.Time       `json:"at"`
	Reason document.Reason `json:"reason"`
}

// FromOffer returns the job that an offer stands for until it is accepted. It is never stored.
func FromOffer(set offer.Set, o offer.Offer, now time.Time) Job {
	j := Job{Offer: o, Owner: set.Owner, Request: set.Request, Created: set.Created}
	j.move(document.Offered, document.StepOffered, set.Created)
	switch o.Status(now) {
	case document.OfferRejected:
		j.end(document.WasRejected.Because("the offer was rejected, or another offer for the same request was accepted"), o.Answered)
	case document.OfferExpired:
		j.end(document.WasExpired.Because("the offer expired before it was accepted"), o.Expires)
	}
	return j
}

// New returns the job of an offer that is accepted now.
func New(set offer.Set, o offer.Offer, token string, now time.Time) Job {
	j := FromOffer(set, o, now)
	j.Token, j.Sealed, j.Booked = token, set.Sealed, o.Booking(now)
	j.allocate()
	j.move(document.Pending, document.StepWaiting, now)
	return j
}

// Cancel tells the job to stop. Telling it again changes nothing.
func (j *Job) Cancel(user string, now time.Time) error {
	switch {
	case j.Stop != nil, j.Status == document.Cancelled:
		return nil
	case j.Status.Ended(), j.Outcome != nil:
		return fault.New(fault.WrongStatus, "the job has already ended, so it cannot be cancelled")
	}
	by := "its owner"
	if user != j.Owner {
		by = "the administrator " + user
	}
	j.stop(document.UserCancel.Because("cancelled by %s", by), now)
	return nil
}

// Shorten lowers the time limit, and so the most that the job can cost. It never goes below the time already run.
func (j *Job) Shorten(limit time.Duration, now time.Time) {
	if limit > 0 && !j.Started.IsZero() {
		limit = max(limit, (now.Sub(j.Started) + time.Second - 1).Truncate(time.Second))
	}
	j.Terms.Shorten(limit)
}

func (j *Job) stop(reason *document.Reason, now time.Time) {
	j.Stop = &Stop{At: now, Reason: *reason.Code.Because("%s", fault.Clip(reason.Text, maxReason))}
	if j.Step != document.StepSaving {
		j.move(j.Status, document.StepStopping, now)
	}
}

// Destroyed reports whether the job is past its destruction time, and so gone for its owner.
func (j *Job) Destroyed(now time.Time) bool { return !now.Before(j.Destruction) }

// Settled reports whether the job has ended, and holds no task and no capacity.
func (j *Job) Settled() bool { return j.Status.Ended() && !j.Task.Live && j.Released() }

// finished reports whether the job has settled, and owes no callout and no deletion.
func (j *Job) finished() bool { return j.resting() && j.nextDeletion().IsZero() }

// resting reports whether the job has settled, and owes no callout.
func (j *Job) resting() bool { return j.Settled() && len(j.heads()) == 0 }

// Released reports whether the job holds no capacity.
func (j *Job) Released() bool { return j.Booked == calendar.Booking{} }

// Due returns when the job first needs attention, should every hint and wake-up be lost.
func (j *Job) Due() time.Time {
	owesBeforeLaunch := slices.ContainsFunc(j.heads(), func(i int) bool { return j.Deliveries[i].Status == document.Pending })
	switch {
	case j.resting():
		return cmp.Or(j.nextDeletion(), j.Destruction)
	case j.Stop != nil, j.Status.Ended(), owesBeforeLaunch:
		return j.Created
	case j.awaitsTrigger():
		return iso8601.Sooner(j.Start.End, j.Destruction)
	}
	return iso8601.Sooner(j.launchTime(), j.Destruction)
}

func (j *Job) launchTime() time.Time {
	return j.Start.Start.Add(-(j.Timing.Lead + j.Timing.Prefetch).Std())
}

// StartError returns how far from its offered start a job has started. Anywhere in a range is on time.
func (j *Job) StartError() time.Duration {
	return max(j.Start.Start.Sub(j.Started), j.Started.Sub(j.Start.End), 0)
}

// Restore takes up a record from a backup that was made at a time. What the job has done since is not
// known, so one that could have started, or whose old agent may be holding its claim, is never launched again.
func (j *Job) Restore(made, now time.Time) {
	if !j.Status.Ended() && j.Outcome == nil && !j.Start.Start.After(now.Add(2*agentmsg.ClaimAhead)) {
		j.Outcome = &agentmsg.Outcome{Ended: now, Failure: document.Lost.Because("the planner was restored from its backup of %s, and does not know what the job has done since", iso8601.Format(made))}
	}
}

// Cost returns the offer's cost and, once the job has ended, the price of what it used.
func (j *Job) Cost() document.Cost {
	cost := j.Terms.Cost()
	if j.Status.Ended() {
		cost.Actual = new(0.0)
		if !j.Started.IsZero() {
			*cost.Actual = j.PriceOf(j.Ended.Sub(j.Started))
		}
	}
	return cost
}

// legal lists the statuses that may follow each one.
var legal = map[document.Status][]document.Status{
	"":               {document.Offered},
	document.Offered: {document.Pending, document.Cancelled},
	document.Pending: {document.Pending, document.Running, document.Failed, document.Cancelled},
	document.Running: {document.Running, document.Completed, document.Failed, document.Cancelled},
}

// maxHistory bounds the history of a job that is launched over and over. Changes of status are always kept.
const maxHistory = 50

// move is the only place where a status or a step changes. It ignores a move that is not legal.
func (j *Job) move(status document.Status, step document.Step, at time.Time) {
	if status == j.Status && step == j.Step || !slices.Contains(legal[j.Status], status) {
		return
	}
	if status != j.Status || len(j.History) < maxHistory {
		// The agent's clock and its late reports must not make the history run backwards.
		if n := len(j.History); n > 0 && at.Before(j.History[n-1].Time) {
			at = j.History[n-1].Time
		}
		j.History = append(slices.Clip(j.History), document.Event{Time: at, Status: status, Step: step})
	}
	if accepted := j.Token != ""; accepted && status != j.Status {
		j.owe(status, j.History[len(j.History)-1].Time)
	}
	j.Status, j.Step = status, step
}

// end gives the job the final status that its reason implies. No reason is success.
func (j *Job) end(reason *document.Reason, at time.Time) {
	status := document.Failed
	switch {
	case reason == nil:
		status = document.Completed
	case slices.Contains([]document.Code{
		document.UserCancel, document.TimeLimit, document.TriggerCancel, document.NeverTriggered, document.WasRejected, document.WasExpired,
	}, reason.Code):
		status = document.Cancelled
	}
	j.Reason, j.Ended = reason, at
	j.move(status, document.StepDone, at)
}
