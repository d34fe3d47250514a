package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/model/document"
)

// TaskState is what a runner sees of a task.
type TaskState int

// The states of a task.
const (
	Absent    TaskState = iota // the runner knows no such task
	Preparing                  // partly launched: it goes on only when it is launched again
	Busy                       // starting, running or stopping
	Vacated                    // uses no capacity any more, though its agent may still report
	Spent                      // its agent will not report again, but it uses capacity until it is removed
	Gone                       // over in both ways
)

// Observation is the state of the job's current task, seen after the job was read.
type Observation struct {
	State TaskState
	// Detail says why a task is Spent or Gone, if the runner knows.
	Detail string
	// ExitCode and Failure are how the user's container ended, if the runner knows.
	// A Failure is the job's own, such as a bad image, so another attempt would not help.
	ExitCode *int
	Failure  *document.Reason
}

// Over reports whether nothing of the task runs.
func (o Observation) Over() bool { return o.State == Gone || o.State == Absent }

// Silent reports whether the task's agent will not report again.
func (o Observation) Silent() bool { return o.Over() || o.State == Spent }

func (o Observation) trouble() string {
	return fault.Clip(cmp.Or(o.Detail, "its agent ended without a report"), maxReason)
}

// Effects are what must be done once the advanced job is stored. Each may be done twice.
type Effects struct {
	Launch bool // launch the current attempt
	Remove bool // stop the current attempt by force, and remove what it left
	Purge  bool // delete the job, with its logs
	// Delete has the indexes of the Deletions to try.
	Delete []int
	// Wake is when to advance the job again if nothing is heard. Zero is never.
	Wake time.Time
}

const (
	// recheck is how often a task is looked at while it is on its way in or out.
	recheck = 5 * time.Second
	// longestRetry is the longest pause between attempts to launch.
	longestRetry = 32 * time.Second
)

// soon is on a fixed grid, so that looks which come close together ask for the same wake-up.
func soon(now time.Time) time.Time { return now.Truncate(recheck).Add(recheck) }

// Advance returns the job as it follows from its recorded facts, its task and the time.
// Advancing the result again, with nothing new, leaves it as it is.
func Advance(j Job, seen Observation, now time.Time) (Job, Effects) {
	if j.Destroyed(now) && !j.Status.Ended() && j.Stop == nil {
		j.stop(document.UserCancel.Because("the job was deleted"), now)
	}

	var effects Effects
	switch {
	case j.Status.Ended():
	case j.Outcome != nil && (j.Started.IsZero() || !j.Outcome.Inconclusive()):
		j.conclude(*j.Outcome)
	case j.Outcome != nil && (seen.State != Busy || j.Stop != nil): // else the runner may yet say more
		j.conclude(seen.Explain(*j.Outcome))
	case j.Task.Claim == "":
		effects = j.prepare(seen, now)
	default:
		effects = j.supervise(seen, now)
	}
	if j.Status.Ended() {
		effects = j.tidy(seen, now)
	} else {
		j.shrink(now)
		if j.Stop == nil {
			effects.Wake = iso8601.Sooner(effects.Wake, j.Destruction)
		}
	}
	effects.Wake = iso8601.Sooner(effects.Wake, j.nudge(now))
	j.giveBack()
	return j, effects
}

// giveBack drops what the job no longer needs: quota, the login that its image was pulled with, and its callouts' secrets.
func (j *Job) giveBack() {
	cost := j.Cost()
	j.Charge = j.Charge.Reduced(j.Booked.Span, j.Status == document.Pending, *cmp.Or(cost.Actual, &cost.Max))
	if j.Task.Claim != "" || j.Status.Ended() {
		j.Sealed.Login = nil
	}
	if j.Status.Ended() && len(j.heads()) == 0 {
		j.Sealed.Callouts = nil
	}
}

// prepare handles a job whose code has certainly not started, so that it may be launched again.
func (j *Job) prepare(seen Observation, now time.Time) Effects {
	switch {
	case j.Stop != nil:
		j.end(&j.Stop.Reason, now)
		return Effects{}
	case j.awaitsTrigger() && now.After(j.Start.End):
		j.end(document.NeverTriggered.Because("no trigger started the job by the end of its start range, %s", iso8601.Format(j.Start.End)), now)
		return Effects{}
	case j.awaitsTrigger():
		return Effects{Wake: j.Start.End.Add(time.Millisecond)} // nothing is launched, and nothing billed, while it waits
	case seen.Failure != nil:
		j.conclude(agentmsg.Outcome{Ended: now, Failure: seen.Failure})
		return Effects{}
	case now.After(j.LastStart()):
		j.end(j.missedStart(), now)
		return Effects{}
	case now.Before(j.launchTime()):
		return Effects{Wake: j.launchTime()}
	}

	tooLate := j.LastStart().Add(time.Second)
	var effects Effects
	switch {
	case j.Task.Live && seen.State == Gone:
		j.Task.Live, j.Task.Trouble, effects.Remove = false, seen.trouble(), true
	case j.Task.Live && seen.State == Spent:
		j.Task.Trouble = seen.trouble()
		return Effects{Remove: true, Wake: soon(now)}
	case j.Task.Live && seen.State == Preparing:
		return Effects{Launch: true, Wake: soon(now)}
	case j.Task.Live && seen.State != Absent:
		return Effects{Wake: tooLate}
	case !now.Before(j.Task.Retry):
		// A live task that is absent may never have been launched; launching it again is harmless.
		if !j.Task.Live {
			j.Task.Attempt++
			j.move(document.Pending, document.StepProvisioning, now)
		}
		j.Task.Live, effects.Launch = true, true
		j.Task.Retry = now.Add(min(time.Second<<min(j.Task.Attempt, 10), longestRetry))
	}
	effects.Wake = iso8601.Sooner(j.Task.Retry, tooLate)
	return effects
}

func (j *Job) missedStart() *document.Reason {
	cause := j.Task.Trouble
	switch {
	case j.Step == document.StepPulling:
		cause = "its image was still being pulled"
	case j.Step == document.StepStaging:
		cause = "its inputs were still being staged in"
	case j.Task.Attempt == 0:
		cause = "the planner was not running"
	case cause == "":
		cause = "its task did not come up"
	}
	return document.MissedStart.Because("the job could not start by %s: %s", iso8601.Format(j.LastStart()), cause)
}

// supervise handles a claimed job. Its agent enforces the limits and reports the
// end; this is the backstop for an agent that has vanished or hangs.
func (j *Job) supervise(seen Observation, now time.Time) Effects {
	if seen.Silent() {
		lost := agentmsg.Outcome{Ended: now, Failure: document.Lost.Because("the job's container was lost: %s", seen.trouble())}
		if seen.Failure != nil {
			lost = seen.Explain(lost)
		}
		lost.Unsaved = j.unsaved(document.Lost, "the outputs were not saved")
		j.conclude(lost)
		return Effects{}
	}
	deadline := j.deadline()
	if j.Task.Overdue.Before(deadline) { // it was late for something else, which it has done since
		j.Task.Overdue, j.Task.LastCall = time.Time{}, time.Time{}
	}
	if now.Before(deadline) {
		return Effects{Wake: deadline}
	}

	if seen.State == Vacated {
		return Effects{Wake: soon(now)} // nothing is left to stop, and its report is on the way
	}

	// The agent gets half of the teardown; the other half is for the force to take effect. Each
	// wait counts from a look of ours, so an agent that could not reach us still gets its turn.
	j.Task.Overdue = cmp.Or(j.Task.Overdue, now)
	if enough := j.Task.Overdue.Add((j.Timing.Grace + j.Timing.Teardown).Std() / 2); now.Before(enough) {
		return Effects{Wake: enough}
	}
	j.Task.LastCall = cmp.Or(j.Task.LastCall, now)
	if force := j.Task.LastCall.Add(recheck); now.Before(force) {
		return Effects{Wake: force}
	}
	failure := TimeLimit(j.MaxDuration)
	if j.Started.IsZero() {
		failure = j.missedStart()
	}
	j.conclude(agentmsg.Outcome{Ended: now, Failure: failure, Unsaved: j.unsaved(document.StageOut, "the outputs were not saved by the end of the booking; a larger minsize books more time for that")})
	return Effects{}
}

// unsaved returns the reason for a job whose agent never said that it had saved the outputs, or nil if there were none.
func (j *Job) unsaved(code document.Code, text string) *document.Reason {
	if j.Started.IsZero() || !slices.ContainsFunc(j.Mounts(), agentmsg.Mount.Saves) {
		return nil
	}
	return code.Because("%s", text)
}

// TimeLimit is the reason for stopping a job that has run for its whole duration.
func TimeLimit(limit iso8601.Duration) *document.Reason {
	return document.TimeLimit.Because("the job reached its time limit of %s; ask for a longer minduration", limit)
}

// deadline returns when a claimed job should have been heard to start, or to end.
func (j *Job) deadline() time.Time {
	deadline := j.LastStart()
	if !j.Started.IsZero() {
		deadline = j.Started.Add(j.MaxDuration.Std())
	}
	if j.Stop != nil && j.Step != document.StepSaving { // saving may use what is left of the booking
		return iso8601.Sooner(deadline, j.Stop.At)
	}
	return deadline
}

func (j *Job) conclude(outcome agentmsg.Outcome) {
	reason := outcome.Failure
	switch {
	case j.Stop != nil:
		reason = &j.Stop.Reason
	case reason == nil && *outcome.ExitCode == agentmsg.KilledExitCode:
		reason = document.BadExit.Because("the container was killed (exit code %d), by someone else or for passing its %.6g GiB of memory", agentmsg.KilledExitCode, j.Max.Memory)
	case reason == nil && *outcome.ExitCode != 0:
		reason = document.BadExit.Because("the container exited with code %d", *outcome.ExitCode)
	}
	if lost := outcome.Unsaved; lost != nil && reason != nil {
		reason = lost.Code.Because("%s (and %s)", lost.Text, reason.Text)
	} else if lost != nil {
		reason = lost
	}
	if reason != nil {
		reason = reason.Code.Because("%s", fault.Clip(reason.Text, maxReason))
	}
	j.ExitCode = outcome.ExitCode
	j.end(reason, outcome.Ended)
}

// shrink gives back the end of the booking, once the real start or a shorter duration has made it spare.
func (j *Job) shrink(now time.Time) {
	end := cmp.Or(j.Started, j.LastStart()).Add(j.MaxDuration.Std())
	if end.Before(now) {
		end = now
	}
	j.Booked.To = min(j.Booked.To, calendar.Ceil(end.Add(j.Timing.Teardown.Std())))
}

// tidy handles an ended job. Its capacity is released only when its task is seen not to use it.
func (j *Job) tidy(seen Observation, now time.Time) Effects {
	effects := Effects{Remove: j.Task.Live}
	if seen.Over() {
		j.Task.Live = false
	}
	if !j.Task.Live || seen.State == Vacated {
		j.Booked = calendar.Booking{}
	}
	effects.Delete = j.expire(now)
	if effects.Wake = j.nextDeletion(); j.Task.Live {
		effects.Wake = soon(now)
	}
	if j.finished() {
		j.Sealed, effects.Purge = document.Sealed{}, j.Destroyed(now)
	}
	return effects
}
