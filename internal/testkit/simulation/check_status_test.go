package simulation

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// reconcilesInAnOutage is how many attempts to reconcile a job that is due must fail before the job may miss its start.
// Without such a bound, a long enough run would fail any planner by bad luck alone.
const reconcilesInAnOutage = 5

// moneyTolerance allows for rounding in sums of money.
const moneyTolerance = 1e-4

// statusOrder lists the statuses that are not final, in the order in which a job has them. A job begins with none.
var statusOrder = []document.Status{"", document.Pending, document.Running}

// checkAcceptAnswer checks that an accept succeeded if, and only if, the job was stored.
func (w *world) checkAcceptAnswer(ident string, refusal error) {
	job := w.jobs[ident]
	if job.deleted && fault.CodeOf(refusal) == fault.NotFound {
		return
	}
	succeeded := refusal == nil
	if job.stored.exists() != succeeded {
		w.fail("job %s: accepting gave %v, and the job exists: %v", ident, refusal, job.stored.exists())
	}
}

// checkWrite checks each job that a successful write has changed.
func (w *world) checkWrite(changes []store.Change) {
	for _, change := range changes {
		ident, isJob := jobstore.JobOf(change.Key)
		if !isJob {
			continue
		}
		job := w.jobs[ident]
		if change.Delete {
			w.checkPurge(job)
			continue
		}

		var envelope struct{ Record storedJob }
		testkit.Check(w.t, json.Unmarshal(change.Value, &envelope))
		w.trace(ident, "stored %s", change.Value)
		w.checkStatusChange(job, envelope.Record)
		w.checkReservedStorage(job, envelope.Record)
		w.checkBookingChange(job, envelope.Record)
		job.stored = envelope.Record
	}
}

func (w *world) checkPurge(job *jobFacts) {
	if !job.stored.Status.Ended() || job.stored.hasBooking() {
		w.fail("job %s was purged while it was %s, or held capacity", job.Ident, job.stored.Status)
	}
}

func (w *world) checkStatusChange(job *jobFacts, record storedJob) {
	previous := job.stored.Status
	switch {
	case record.Status == previous:
		return
	case goesBackwards(previous, record.Status):
		w.fail("job %s: its status went back from %s to %s", job.Ident, previous, record.Status)
	case !job.stored.exists():
		w.checkAccepted(job)
	case previous == document.Pending:
		w.waitingJobs[job.owner]--
	}

	job.statuses = append(job.statuses, record.Status)
	if record.Status.Ended() {
		w.counts[strings.TrimSpace("ended "+string(record.Status)+" "+string(record.Reason.Code))]++
		w.charge(job, leastCost(job, record))
		w.checkReasonForEnd(job, record)
	}
}

// goesBackwards reports whether a change between two different statuses is forbidden.
func goesBackwards(from, to document.Status) bool {
	if from.Ended() {
		return true
	}
	return !to.Ended() && slices.Index(statusOrder, to) < slices.Index(statusOrder, from)
}

// checkAccepted checks a job that has just been stored for the first time.
func (w *world) checkAccepted(job *jobFacts) {
	w.counts["accepted"]++

	*job.acceptedInSet++
	if *job.acceptedInSet > 1 || w.now.After(job.Expires.Add(maxSkew+time.Minute)) {
		w.fail("job %s was accepted beside a sibling, or long after its offer expired", job.Ident)
	}

	w.waitingJobs[job.owner]++
	if w.waitingJobs[job.owner] > maxUserWaitingJobs {
		w.fail("%s is over the quota, with %d jobs waiting", job.owner, w.waitingJobs[job.owner])
	}

	w.charge(job, job.Cost().Max)
}

// leastCost returns the least that the planner can charge for a job that has ended.
// The user may have shortened the job to one minute, and may then pay for no more than that.
func leastCost(job *jobFacts, record storedJob) float64 {
	if record.Started.IsZero() {
		return 0
	}
	return min(job.PriceOf(record.Ended.Sub(record.Started)), job.PriceOf(time.Minute))
}

// charge replaces what a job counts for by amount, and checks the user's monthly limit and the budget.
func (w *world) charge(job *jobFacts, amount float64) {
	month := string(quota.MonthOf(job.Start.Start))
	increase := amount - job.charged
	job.charged = amount
	w.addToAccount(account{month: month}, increase, monthlyBudget)
	w.addToAccount(account{month: month, user: job.owner}, increase, maxUserMonthlyCost)
}

func (w *world) addToAccount(key account, amount, limit float64) {
	w.spent[key] += amount
	if w.spent[key] > limit+moneyTolerance {
		w.fail("the account %+v is over its limit, with %g of %g", key, w.spent[key], limit)
	}
}

// checkReasonForEnd checks that what really happened to a job justifies the way in which it ended.
func (w *world) checkReasonForEnd(job *jobFacts, record storedJob) {
	code := record.Reason.Code
	switch {
	case record.Status == document.Completed && !job.succeeded:
		w.fail("job %s is COMPLETED, and its code did not succeed or its outputs were not saved", job.Ident)
	case code == document.MissedStart:
		w.checkMissedStart(job)
	case (code == document.Lost || code == document.StageOutFailed) && !job.machineFailed:
		w.fail("job %s failed with %s, though its machine was sound", job.Ident, code)
	}
}

func (w *world) checkMissedStart(job *jobFacts) {
	if job.hadNoTimeToRelaunch() {
		return
	}
	if job.failedReconciles >= reconcilesInAnOutage {
		w.counts["missed in an outage of the planner"]++
		return
	}
	w.fail("job %s missed its start, though there was time to launch it", job.Ident)
}

// hadNoTimeToRelaunch reports whether the job's last setback came too late for another launch.
func (j *jobFacts) hadNoTimeToRelaunch() bool {
	// Sweeps are a minute apart. The planner may need one to notice the setback, then a pause, and then
	// another to launch. Each failed attempt to reconcile costs one more minute.
	reactionTime := time.Duration(3+j.failedReconciles) * time.Minute
	earliestStart := j.lastSetback.Add(reactionTime + j.Timing.Lead.Std())

	due := j.Start.End
	if j.waitsForTrigger {
		// Such a job is due when its trigger is called, but not before its range begins.
		due = slices.MaxFunc([]time.Time{j.Start.Start, j.stored.Triggered}, time.Time.Compare)
	}
	return earliestStart.After(due.Add(j.Timing.Allowance.Std()))
}

// checkCallout checks that a receiver gets a job's statuses in order.
// A status may come twice, but never after a later status.
func (w *world) checkCallout(ident, calloutName string, status document.Status) {
	job := w.jobs[ident]
	received := job.received[calloutName]
	if len(received) > 0 && received[len(received)-1] == status {
		w.counts["callout repeated"]++
	} else {
		received = append(received, status)
		job.received[calloutName] = received
	}

	if len(received) > len(job.statuses) || !slices.Equal(received, job.statuses[:len(received)]) {
		w.fail("job %s: a receiver has got %v, but the job's statuses were %v", ident, received, job.statuses)
	}
}
