package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/model/document"
)

// Effects are what the caller of Advance must do once it has stored the job. It is safe to do each of them twice.
type Effects struct {
	// Launch says to launch the current attempt.
	Launch bool
	// Remove says to stop the current attempt by force, and to remove what it left behind.
	Remove bool
	// Purge says to delete the job's record and its logs.
	Purge bool
	// Delete says which managed storage to delete now, as indexes into Job.Deletions.
	Delete []int
	// Wake is when to advance the job again, if nothing else happens first. Zero means never.
	Wake time.Time
}

// pollInterval is how often a task is observed while it is being launched or removed.
const pollInterval = 5 * time.Second

// launchBackoff gives the pauses between attempts to launch a job.
var launchBackoff = retry.Backoff{First: 2 * time.Second, Longest: 32 * time.Second}

// nextPoll returns the next multiple of pollInterval. So calls that come close together ask for the same wake-up.
func nextPoll(now time.Time) time.Time { return now.Truncate(pollInterval).Add(pollInterval) }

// Advance returns the job's next state. It decides from the job's recorded facts, the observation of its task, and the time.
// Advancing the result again, with nothing new, leaves it as it is.
func Advance(j Job, observed Observation, now time.Time) (Job, Effects) {
	if j.Destroyed(now) && !j.Status.Ended() && j.Stop == nil {
		j.requestStop(document.UserCancel.Reasonf("the job was deleted"), now)
	}

	var effects Effects
	if !j.Status.Ended() {
		effects = j.advanceActive(observed, now)
	}

	// The step above may have ended the job.
	if j.Status.Ended() {
		effects = j.cleanUp(observed, now)
	} else {
		j.trimBooking(now)
		if j.Stop == nil {
			effects.Wake = iso8601.Earliest(effects.Wake, j.Destruction)
		}
	}

	effects.Wake = iso8601.Earliest(effects.Wake, j.remindSender(now))
	j.reduceCharge()
	j.eraseUnneededSecrets()
	return j, effects
}

// advanceActive handles a job that has not ended.
func (j *Job) advanceActive(observed Observation, now time.Time) Effects {
	if outcome, isFinal := j.finalOutcome(observed); isFinal {
		j.endWithOutcome(outcome)
		return Effects{}
	}
	if j.Task.Claim == "" {
		return j.advanceUnclaimed(observed, now)
	}
	return j.superviseClaimed(observed, now)
}

// finalOutcome returns the outcome that the agent reported, once there is nothing more to learn about it.
func (j *Job) finalOutcome(observed Observation) (outcome agentmsg.Outcome, isFinal bool) {
	switch {
	case j.Outcome == nil:
		return agentmsg.Outcome{}, false
	case j.Started.IsZero() || !j.Outcome.Inconclusive():
		return *j.Outcome, true
	case observed.State == Busy && j.Stop == nil:
		// The runner may say more when the task has stopped.
		return agentmsg.Outcome{}, false
	}
	return observed.Explain(*j.Outcome), true
}

// advanceUnclaimed handles a job that no agent has claimed. Its code has certainly not started, so it may be launched again.
func (j *Job) advanceUnclaimed(observed Observation, now time.Time) Effects {
	switch {
	case j.Stop != nil:
		j.end(&j.Stop.Reason, now)
		return Effects{}
	case j.awaitsTrigger() && now.After(j.Start.End):
		rangeEnd := iso8601.Format(j.Start.End)
		j.end(document.NeverTriggered.Reasonf("no trigger started the job by the end of its start range, %s", rangeEnd), now)
		return Effects{}
	case j.awaitsTrigger():
		// Nothing is launched, and nothing is billed, while the job waits.
		// The wake-up is just after the end of the range, so that the case above then applies.
		return Effects{Wake: j.Start.End.Add(time.Millisecond)}
	case observed.Failure != nil:
		j.endWithOutcome(agentmsg.Outcome{Ended: now, Failure: observed.Failure})
		return Effects{}
	case now.After(j.LastStart()):
		j.end(j.missedStartReason(), now)
		return Effects{}
	case now.Before(j.launchTime()):
		return Effects{Wake: j.launchTime()}
	}
	return j.ensureTask(observed, now)
}

// ensureTask makes sure that a job whose launch time has come has a task.
func (j *Job) ensureTask(observed Observation, now time.Time) Effects {
	// This is just after the last start, when advanceUnclaimed ends the job for missing its start.
	giveUpAt := j.LastStart().Add(time.Second)

	if !j.Task.Live || observed.State == Absent {
		shouldLaunch := !now.Before(j.Task.RetryAt)
		if shouldLaunch {
			j.recordLaunch(now)
		}
		return Effects{Launch: shouldLaunch, Wake: iso8601.Earliest(j.Task.RetryAt, giveUpAt)}
	}

	switch observed.State {
	case Gone:
		j.Task.Live = false
		j.Task.LastFailure = observed.whyEnded()
		return Effects{Remove: true, Wake: iso8601.Earliest(j.Task.RetryAt, giveUpAt)}
	case Spent:
		j.Task.LastFailure = observed.whyEnded()
		return Effects{Remove: true, Wake: nextPoll(now)}
	case Preparing:
		return Effects{Launch: true, Wake: nextPoll(now)}
	}
	return Effects{Wake: giveUpAt}
}

// recordLaunch starts a new attempt, unless the current one is still live.
// A live task that is absent may never have been launched, and launching it again under the same number is harmless.
func (j *Job) recordLaunch(now time.Time) {
	if !j.Task.Live {
		j.Task.Attempt++
		j.Task.Live = true
		j.moveTo(document.Pending, document.StepProvisioning, now)
	}
	j.Task.RetryAt = now.Add(launchBackoff.After(j.Task.Attempt))
}

func (j *Job) missedStartReason() *document.Reason {
	var cause string
	switch {
	case j.Step == document.StepPulling:
		cause = "its image was still being pulled"
	case j.Step == document.StepStaging:
		cause = "its inputs were still being staged in"
	case j.Task.Attempt == 0:
		cause = "the planner was not running"
	default:
		cause = cmp.Or(j.Task.LastFailure, "its task did not come up")
	}
	return document.MissedStart.Reasonf("the job could not start by %s: %s", iso8601.Format(j.LastStart()), cause)
}

// superviseClaimed handles a job that an agent has claimed. The agent enforces the limits and reports the end.
// This function only steps in if the agent has vanished or hangs.
func (j *Job) superviseClaimed(observed Observation, now time.Time) Effects {
	if observed.AgentIsGone() {
		j.endAsLost(observed, now)
		return Effects{}
	}

	deadline := j.deadline()
	if j.Task.Overdue.Before(deadline) {
		// Any time in Overdue belongs to an earlier deadline, such as the start, which the task has met since.
		j.Task.Overdue = time.Time{}
		j.Task.FinalWaitStarted = time.Time{}
	}
	if now.Before(deadline) {
		return Effects{Wake: deadline}
	}

	if observed.State == Vacated {
		// Nothing is left to stop, and the agent's report is on its way.
		return Effects{Wake: nextPoll(now)}
	}
	return j.handleOverdue(now)
}

// deadline returns when the agent of a claimed job must report the job's start. Once the job has started,
// it returns when the agent must report the end.
func (j *Job) deadline() time.Time {
	deadline := j.LastStart()
	if !j.Started.IsZero() {
		deadline = j.Started.Add(j.MaxDuration.Std())
	}

	// A job that was told to stop is due at once. But a job that is saving its outputs may use the rest of its booking.
	if j.Stop != nil && j.Step != document.StepSaving {
		return iso8601.Earliest(deadline, j.Stop.At)
	}
	return deadline
}

// handleOverdue gives an agent that has missed its deadline two more waits, and then ends the job.
//
// Each wait counts from when the planner noticed, and not from the deadline. So an agent that could not
// reach the planner during an outage still gets time to report.
func (j *Job) handleOverdue(now time.Time) Effects {
	// The agent gets the grace time and half of the remaining teardown. The other half is for removing the task by force.
	// The agent's share equals (Grace + Teardown) / 2, because Teardown includes Grace.
	j.Task.Overdue = cmp.Or(j.Task.Overdue, now)
	stopBy := j.Task.Overdue.Add((j.Timing.Grace + j.Timing.Teardown).Std() / 2)
	if now.Before(stopBy) {
		return Effects{Wake: stopBy}
	}

	// The planner may have been down during the first wait, so a short second wait follows.
	j.Task.FinalWaitStarted = cmp.Or(j.Task.FinalWaitStarted, now)
	forceAt := j.Task.FinalWaitStarted.Add(pollInterval)
	if now.Before(forceAt) {
		return Effects{Wake: forceAt}
	}

	failure := TimeLimitReason(j.MaxDuration)
	if j.Started.IsZero() {
		failure = j.missedStartReason()
	}
	unsaved := j.unsavedReason(document.StageOutFailed,
		"the outputs were not saved by the end of the booking; a larger minsize books more time for that")
	j.endWithOutcome(agentmsg.Outcome{Ended: now, Failure: failure, Unsaved: unsaved})
	return Effects{}
}

// TimeLimitReason returns the reason for stopping a job that has run for its whole duration.
func TimeLimitReason(limit iso8601.Duration) *document.Reason {
	return document.TimeLimit.Reasonf("the job reached its time limit of %s; ask for a longer minduration", limit)
}

// endAsLost ends a claimed job whose agent has gone without reporting a final outcome.
func (j *Job) endAsLost(observed Observation, now time.Time) {
	outcome := agentmsg.Outcome{
		Ended:   now,
		Failure: document.Lost.Reasonf("the job's container was lost: %s", observed.whyEnded()),
		Unsaved: j.unsavedReason(document.Lost, "the outputs were not saved"),
	}
	if observed.Failure != nil {
		outcome = observed.Explain(outcome)
	}
	j.endWithOutcome(outcome)
}

// unsavedReason is for a job whose agent never reported that it had saved the outputs.
// It returns nil if there cannot have been any outputs.
func (j *Job) unsavedReason(code document.Code, text string) *document.Reason {
	if j.Started.IsZero() || !slices.ContainsFunc(j.Mounts(), agentmsg.Mount.IsStagedOut) {
		return nil
	}
	return code.Reasonf("%s", text)
}

// endWithOutcome ends the job. If outputs were lost, the job's reason says so first, whatever else went wrong.
func (j *Job) endWithOutcome(outcome agentmsg.Outcome) {
	reason := j.exitReason(outcome)
	unsaved := outcome.Unsaved
	switch {
	case unsaved != nil && reason != nil:
		reason = unsaved.Code.Reasonf("%s (and %s)", unsaved.Text, reason.Text)
	case unsaved != nil:
		reason = unsaved
	}

	j.ExitCode = outcome.ExitCode
	j.end(clipReason(reason), outcome.Ended)
}

// exitReason says why the container did not run to a successful end. It returns nil after a successful end.
func (j *Job) exitReason(outcome agentmsg.Outcome) *document.Reason {
	switch {
	case j.Stop != nil:
		return &j.Stop.Reason
	case outcome.Failure != nil:
		return outcome.Failure
	case *outcome.ExitCode == agentmsg.KilledExitCode:
		return document.BadExit.Reasonf("the container was killed (exit code %d), by someone else or for passing its %.6g GiB of memory",
			agentmsg.KilledExitCode, j.Max.Memory)
	case *outcome.ExitCode != 0:
		return document.BadExit.Reasonf("the container exited with code %d", *outcome.ExitCode)
	}
	return nil
}

// trimBooking gives back the end of the booking, once the real start or a shorter duration shows that the end is not needed.
func (j *Job) trimBooking(now time.Time) {
	runEnd := cmp.Or(j.Started, j.LastStart()).Add(j.MaxDuration.Std())
	if runEnd.Before(now) {
		runEnd = now
	}
	teardownEnd := runEnd.Add(j.Timing.Teardown.Std())
	j.Booked.To = min(j.Booked.To, calendar.Ceil(teardownEnd))
}

// cleanUp handles a job that has ended. Its capacity is released only when the runner shows that the task no longer uses the capacity.
func (j *Job) cleanUp(observed Observation, now time.Time) Effects {
	effects := Effects{Remove: j.Task.Live}
	if observed.NothingRuns() {
		j.Task.Live = false
	}
	if !j.Task.Live || observed.State == Vacated {
		j.Booked = calendar.Booking{}
	}

	effects.Delete = j.expireStorage(now)
	effects.Wake = j.nextDeletion()
	if j.Task.Live {
		effects.Wake = nextPoll(now)
	}

	if j.settledAndDelivered() && j.nextDeletion().IsZero() {
		j.Sealed = document.Sealed{}
		effects.Purge = j.Destroyed(now)
	}
	return effects
}

// reduceCharge gives back the part of the owner's quota that the job no longer needs.
func (j *Job) reduceCharge() {
	cost := j.Cost()
	amount := cost.Max
	if cost.Actual != nil {
		amount = *cost.Actual
	}
	j.Charge = j.Charge.Reduced(j.Booked.Span, j.Status == document.Pending, amount)
}

// eraseUnneededSecrets erases the image's login once the job has ended or is claimed, because an agent pulls the image before it claims.
// It erases the callouts' secrets once the job has ended and no message is pending.
func (j *Job) eraseUnneededSecrets() {
	if j.Task.Claim != "" || j.Status.Ended() {
		j.Sealed.Login = nil
	}
	if j.Status.Ended() && !j.hasPendingDeliveries() {
		j.Sealed.Callouts = nil
	}
}
