package job

import (
	"cmp"
	"time"

	"github.com/execplan/execplan/internal/calendar"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/iso8601"
)

// TaskState is what a runner sees of a task.
type TaskState int

// The states of a task.
const (
	Absent  TaskState = iota // the runner knows no such task
	Busy                     // starting, running or stopping
	Vacated                  // uses no capacity any more, though its agent may still report
	Gone                     // over: its agent will not report again
)

// Observation is the state of the job's current task, seen after the job was read.
type Observation struct {
	State TaskState
	// Detail says why a task is Gone, if the runner knows.
	Detail string
}

// Over reports whether nothing of the task runs.
func (o Observation) Over() bool { return o.State == Gone || o.State == Absent }

// Effects are what must be done once the advanced job is stored. Each may be done twice.
type Effects struct {
	Launch bool // launch the current attempt
	Remove bool // stop the current attempt by force, and remove what it left
	Purge  bool // delete the job, with its logs
	// Wake is when to advance the job again if nothing is heard. Zero is never.
	Wake time.Time
}

const (
	// recheck is the pause before a task that was told to go is looked at again.
	recheck = 5 * time.Second
	// longestRetry is the longest pause between attempts to launch.
	longestRetry = 32 * time.Second
)

// Advance returns the job as it follows from its recorded facts, its task and the time.
// Advancing the result again, with nothing new, leaves it as it is.
func Advance(j Job, seen Observation, now time.Time) (Job, Effects) {
	if j.Destroyed(now) && !j.Status.Ended() && j.Stop == nil {
		j.stop(document.UserCancel.Because("the job was deleted"), now)
	}

	var effects Effects
	switch {
	case j.Status.Ended():
	case j.Outcome != nil:
		j.conclude(*j.Outcome)
	case j.Task.Claim == "":
		effects = j.prepare(seen, now)
	default:
		effects = j.supervise(seen, now)
	}
	if j.Status.Ended() {
		effects = j.tidy(seen, now)
	} else {
		j.shrink(now)
		if j.Stop == nil && j.Destruction.Before(effects.Wake) {
			effects.Wake = j.Destruction
		}
	}
	return j, effects
}

// prepare handles a job whose code has certainly not started, so that it may be launched again.
func (j *Job) prepare(seen Observation, now time.Time) Effects {
	switch {
	case j.Stop != nil:
		j.end(&j.Stop.Reason, now)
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
		j.Task.Live, j.Task.Trouble, effects.Remove = false, cmp.Or(seen.Detail, "its agent ended without a report"), true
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
	if effects.Wake = j.Task.Retry; tooLate.Before(effects.Wake) {
		effects.Wake = tooLate
	}
	return effects
}

func (j *Job) missedStart() *document.Reason {
	cause := j.Task.Trouble
	switch {
	case j.Step == document.StepPulling:
		cause = "its image was still being pulled"
	case j.Task.Attempt == 0:
		cause = "the planner was not running"
	case cause == "":
		cause = "its agent did not get through to the planner"
	}
	return document.MissedStart.Because("the job could not start by %s: %s", iso8601.Format(j.LastStart()), cause)
}

// supervise handles a claimed job. Its agent enforces the limits and reports the
// end; this is the backstop for an agent that has vanished or hangs.
func (j *Job) supervise(seen Observation, now time.Time) Effects {
	if seen.Over() {
		lost := document.Lost.Because("the job's container was lost: %s", cmp.Or(seen.Detail, "its agent ended without a report"))
		j.conclude(Outcome{Ended: now, Failure: lost})
		return Effects{}
	}
	if deadline := j.deadline(); now.Before(deadline) {
		j.Task.Overdue = time.Time{}
		return Effects{Wake: deadline}
	}

	// The wait counts from when we noticed. After an outage of the planner, the
	// agent may hold a good report that it has had no chance to deliver.
	if j.Task.Overdue.IsZero() {
		j.Task.Overdue = now
	}
	if force := j.Task.Overdue.Add(j.Timing.Teardown.Std()); now.Before(force) {
		return Effects{Wake: force}
	}
	failure := TimeLimit(j.MaxDuration)
	if j.Started.IsZero() {
		failure = j.missedStart()
	}
	j.conclude(Outcome{Ended: now, Failure: failure})
	return Effects{}
}

// TimeLimit is the reason for stopping a job that has run for its whole duration.
func TimeLimit(limit iso8601.Duration) *document.Reason {
	return document.TimeLimit.Because("the job reached its time limit of %s; ask for a longer minduration", limit)
}

// deadline returns when a claimed job should have been heard to start, or to end.
func (j *Job) deadline() time.Time {
	switch {
	case j.Stop != nil:
		return j.Stop.At
	case j.Started.IsZero():
		return j.LastStart()
	}
	return j.Started.Add(j.MaxDuration.Std())
}

// killed is the exit code after SIGKILL. Some engines do not say when the cause was memory.
const killed = 137

func (j *Job) conclude(outcome Outcome) {
	reason := outcome.Failure
	switch {
	case j.Stop != nil:
		reason = &j.Stop.Reason
	case reason == nil && *outcome.ExitCode == killed:
		reason = document.BadExit.Because("the container was killed (exit code %d), by someone else or for passing its %.6g GiB of memory", killed, j.Max.Memory)
	case reason == nil && *outcome.ExitCode != 0:
		reason = document.BadExit.Because("the container exited with code %d", *outcome.ExitCode)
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
	if j.Task.Live {
		effects.Wake = now.Add(recheck)
	}
	effects.Purge = j.Settled() && j.Destroyed(now)
	return effects
}
