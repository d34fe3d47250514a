// Package job holds the rules for the life of an accepted offer. They are pure functions of a job's record,
// what its runner observed, and the time.
//
// Methods such as Cancel, Trigger and ApplyReport only record facts. Advance alone decides what follows from them.
//
// Three words recur. A task is one attempt to run the job: an agent, with the user's container beside it.
// The claim is the right to start the user's code, which the planner gives to one agent, once.
// The booking is the capacity that the job holds on its pool's calendar.
//
// Three things lead to a call of Advance: a change to the job's record or task, a wake-up that the job asked for with Effects.Wake,
// and the sweep. The sweep is a periodic search for jobs that are due, in case the other two were lost.
package job

import (
	"cmp"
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

// Job is the stored record of a job.
//
// A method may replace the job's slices and pointers, but never changes what they point to. So a copy of a Job is a snapshot.
type Job struct {
	offer.Offer
	Owner   string           `json:"owner"`
	Request document.Request `json:"request"`
	// Sealed holds the request's secrets, encrypted. Each secret is erased as soon as nothing needs it.
	Sealed document.Sealed `json:"sealed,omitzero"`

	Status   document.Status  `json:"status"`
	Step     document.Step    `json:"step"`
	Created  time.Time        `json:"created"`
	Started  time.Time        `json:"started,omitzero"`
	Ended    time.Time        `json:"ended,omitzero"`
	ExitCode *int             `json:"exitcode,omitempty"`
	Reason   *document.Reason `json:"reason,omitempty"`
	History  []document.Event `json:"history"`

	// Triggered is when a trigger told the job to start.
	Triggered time.Time `json:"triggered,omitzero"`
	// Deliveries are the messages of the job's callouts, in the order in which its status changed.
	Deliveries []callout.Delivery `json:"deliveries,omitempty"`
	// SenderReminded is when the record was last changed only to wake the sender of callouts. See remindSender.
	SenderReminded time.Time `json:"nudged,omitzero"`

	// Booked is exactly what the job holds on its pool's calendar.
	Booked calendar.Booking `json:"booked,omitzero"`
	// Charge is exactly what the job counts for in its owner's quota, and in the budget.
	Charge quota.Charge `json:"stake,omitzero"`
	// ReservedVOSpaceBytes is exactly how many bytes the job holds in its owner's VOSpace.
	ReservedVOSpaceBytes int64 `json:"reserved,omitempty"`
	// VOSpaceQuotaBytes is the limit in bytes of the owner's VOSpace, as it was when the job was accepted.
	VOSpaceQuotaBytes int64 `json:"quota,omitempty"`
	// OutputsFitReserved is true once the agent has found that the outputs fit in the reserved bytes.
	// The agent then saves them with no check of the owner's VOSpace quota.
	OutputsFitReserved bool `json:"inroom,omitempty"`
	// Deletions has an entry for each storage resource that the planner must delete. The entry is added before the storage is created:
	// when the offer is accepted if the planner chooses the location, and otherwise when the agent reports it.
	Deletions []Deletion `json:"deletions,omitempty"`

	// Token lets the job's agent act for this job and no other. It is empty until the offer is accepted.
	Token string `json:"token"`
	Task  Task   `json:"task,omitzero"`
	// Session is set once an interactive job has answered.
	Session Session `json:"session,omitzero"`
	// Stop is set once the job has been told to stop.
	Stop *Stop `json:"stop,omitempty"`
	// Outcome is set once the agent has reported the end.
	Outcome *agentmsg.Outcome `json:"outcome,omitempty"`
}

// Task is the latest attempt to have a runner run the job.
type Task struct {
	// Attempt counts from 1. It goes up only when the previous attempt is known to be over.
	Attempt int `json:"attempt,omitempty"`
	// Runner is the name of the runner that has the task. Empty means the default runner of the home,
	// which is where the planner runs: on one machine, or on AWS.
	Runner string `json:"runner,omitempty"`
	// Live is true from the decision to launch until the task is seen to be gone.
	Live bool `json:"live,omitempty"`
	// RetryAt is when to launch again if the task has not appeared, or has gone.
	RetryAt time.Time `json:"retry,omitzero"`
	// LastFailure says why the last attempt failed.
	LastFailure string `json:"trouble,omitempty"`
	// Claim names the one agent that may start the user's code.
	Claim string `json:"claim,omitempty"`
	// Overdue is when the planner first found the task to be past its deadline.
	// See handleOverdue for this field and the next.
	Overdue time.Time `json:"overdue,omitzero"`
	// FinalWaitStarted is when the planner first found that an overdue task had also used up its time to stop.
	FinalWaitStarted time.Time `json:"lastcall,omitzero"`
}

// Stop is a request to end a job early.
type Stop struct {
	At     time.Time       `json:"at"`
	Reason document.Reason `json:"reason"`
}

// FromOffer returns the job that users see for an offer that has not been accepted. Such a job is never stored.
func FromOffer(set offer.Set, offered offer.Offer, now time.Time) Job {
	j := Job{Offer: offered, Owner: set.Owner, Request: set.Request, Created: set.Created}
	j.moveTo(document.Offered, document.StepOffered, set.Created)

	switch offered.Status(now) {
	case document.OfferRejected:
		reason := document.WasRejected.Reasonf("the offer was rejected, or another offer for the same request was accepted")
		j.end(reason, offered.Answered)
	case document.OfferExpired:
		j.end(document.WasExpired.Reasonf("the offer expired before it was accepted"), offered.Expires)
	}
	return j
}

// New returns the job of an offer that is accepted now.
func New(set offer.Set, accepted offer.Offer, token string, now time.Time) Job {
	j := FromOffer(set, accepted, now)
	j.Token = token
	j.Sealed = set.Sealed
	j.Booked = accepted.Booking(now)
	j.reserveStorage()
	j.moveTo(document.Pending, document.StepWaiting, now)
	return j
}

// Cancel tells the job to stop. Cancelling it again changes nothing.
// user is who cancels. The caller must have checked that this is the owner or an administrator.
func (j *Job) Cancel(user string, now time.Time) error {
	if j.Stop != nil || j.Status == document.Cancelled {
		return nil
	}
	if j.hasEndedOrExited() {
		return fault.New(fault.WrongStatus, "the job has already ended, so it cannot be cancelled")
	}

	canceller := "its owner"
	if user != j.Owner {
		canceller = "the administrator " + user
	}
	j.requestStop(document.UserCancel.Reasonf("cancelled by %s", canceller), now)
	return nil
}

func (j *Job) requestStop(reason *document.Reason, now time.Time) {
	j.Stop = &Stop{At: now, Reason: *clipReason(reason)}
	if j.Step != document.StepSaving {
		j.moveTo(j.Status, document.StepStopping, now)
	}
}

// Shorten lowers the job's time limit, and with it the most that the job can cost.
// The limit never goes below the time that the job has already run. A limit of zero changes nothing.
func (j *Job) Shorten(limit time.Duration, now time.Time) {
	if limit > 0 && !j.Started.IsZero() {
		elapsed := now.Sub(j.Started)
		roundedUp := (elapsed + time.Second - 1).Truncate(time.Second)
		limit = max(limit, roundedUp)
	}
	j.Terms.Shorten(limit)
}

// Restore prepares a record that comes from a backup. The planner does not know what the job has done since backupTime.
// So a job is marked as lost, and never launched again, if it could have started or if its old agent may hold the claim.
func (j *Job) Restore(backupTime, now time.Time) {
	// An agent makes its claim ClaimAhead before the start. That time is doubled here, to leave a margin.
	tooEarlyToClaim := j.Start.Start.After(now.Add(2 * agentmsg.ClaimAhead))
	if j.hasEndedOrExited() || tooEarlyToClaim {
		return
	}

	failure := document.Lost.Reasonf(
		"the planner was restored from its backup of %s, and does not know what the job has done since", iso8601.Format(backupTime))
	j.Outcome = &agentmsg.Outcome{Ended: now, Failure: failure}
}

// hasEndedOrExited reports whether the job has a final status, or has an outcome that Advance will turn into one.
func (j *Job) hasEndedOrExited() bool { return j.Status.Ended() || j.Outcome != nil }

// Destroyed reports whether the job is past its destruction time. Its owner can then no longer see it.
func (j *Job) Destroyed(now time.Time) bool { return !now.Before(j.Destruction) }

// Released reports whether the job holds no capacity.
func (j *Job) Released() bool { return j.Booked == calendar.Booking{} }

// Settled reports whether the job has ended, and has no task and no capacity left.
func (j *Job) Settled() bool { return j.Status.Ended() && !j.Task.Live && j.Released() }

// settledAndDelivered reports whether the job has settled, and has no callout left to send.
func (j *Job) settledAndDelivered() bool { return j.Settled() && !j.hasPendingDeliveries() }

// Due returns when the sweep must first look at the job, in case all of the job's events and wake-ups are lost.
// A time in the past means that the job needs attention at once.
func (j *Job) Due() time.Time {
	switch {
	case j.settledAndDelivered():
		return cmp.Or(j.nextDeletion(), j.Destruction)
	case j.Stop != nil, j.Status.Ended(), j.owesAcceptanceCallout():
		return j.Created // This is in the past, so the job is due at once.
	case j.awaitsTrigger():
		return iso8601.Earliest(j.Start.End, j.Destruction)
	}
	return iso8601.Earliest(j.launchTime(), j.Destruction)
}

// launchTime returns when the job's task is launched, so that it is ready by the start.
func (j *Job) launchTime() time.Time {
	return j.Start.Start.Add(-(j.Timing.Lead + j.Timing.Prefetch).Std())
}

// StartDeviation returns how early or late the job started. It is never negative, and a start anywhere in the offered range gives zero.
func (j *Job) StartDeviation() time.Duration {
	early := j.Start.Start.Sub(j.Started)
	late := j.Started.Sub(j.Start.End)
	return max(early, late, 0)
}

// Cost returns the offer's cost. Once the job has ended, it includes the price of what the job used.
func (j *Job) Cost() document.Cost {
	cost := j.Terms.Cost()
	if !j.Status.Ended() {
		return cost
	}

	actual := 0.0
	if !j.Started.IsZero() {
		actual = j.PriceOf(j.Ended.Sub(j.Started))
	}
	cost.Actual = &actual
	return cost
}
