package job

import (
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// awaitsTrigger reports whether the job must not be launched until a trigger says so.
func (j *Job) awaitsTrigger() bool { return j.Request.HasStartTrigger() && j.Triggered.IsZero() }

// LastStart returns the last moment at which the job may start.
//
// For a job that was triggered, the allowance counts from the trigger, and not from the end of the start range.
// Otherwise a task that never comes up would be retried, and billed, for the rest of a long range.
func (j *Job) LastStart() time.Time {
	if j.Triggered.IsZero() {
		return j.Terms.LastStart()
	}

	start := j.Triggered
	if start.Before(j.Start.Start) {
		start = j.Start.Start
	}
	return start.Add(j.Timing.Allowance.Std())
}

// Trigger records a call to the job's trigger with this index. fields are the names and values that the call sent,
// and the names must be in lower case.
func (j *Job) Trigger(index int, fields map[string]string, now time.Time) (document.TriggerReply, error) {
	if j.Status == document.Offered {
		return document.TriggerReply{}, fault.New(fault.WrongStatus, "the offer has not been accepted yet; call again once it has")
	}

	trigger := j.Request.Triggers[index]
	condition, value, found := firstMatch(trigger.Spec.Conditions, fields)
	if !found {
		return document.TriggerReply{Detail: "no condition matches, so nothing was done"}, nil
	}

	reply := document.TriggerReply{Matched: true, Action: condition.Action}
	switch {
	case j.hasEndedOrExited() || j.Stop != nil:
		reply.Detail = "the job has ended or is stopping, so nothing was done"
	case condition.Action == document.CancelAction:
		reason := document.TriggerCancel.Reasonf("cancelled by %s, which was called with %s: %s", trigger.Name, condition.Name, value)
		j.requestStop(reason, now)
		reply.Changed = true
		reply.Detail = "the job is being cancelled"
	default:
		reply.Changed, reply.Detail = j.triggerStart(now)
	}
	return reply, nil
}

// triggerStart tells the job to start. It returns whether that changed anything, and a sentence for the caller.
func (j *Job) triggerStart(now time.Time) (changed bool, detail string) {
	if !j.Triggered.IsZero() {
		return false, "the job was already told to start, so nothing was done"
	}
	if now.After(j.Start.End) {
		return false, "the start range ended at " + iso8601.Format(j.Start.End) + ", so nothing was done"
	}

	j.Triggered = now
	if now.Before(j.Start.Start) {
		return true, "the job will start when its range does, at " + iso8601.Format(j.Start.Start)
	}
	return true, "the job is starting"
}

// firstMatch returns the first condition that the fields meet, and the value that meets it. Letter case does not count.
func firstMatch(conditions []document.Condition, fields map[string]string) (match document.Condition, value string, found bool) {
	for _, condition := range conditions {
		given, isGiven := fields[strings.ToLower(condition.Name)]
		if !isGiven {
			continue
		}

		given = strings.TrimSpace(given)
		for accepted := range strings.SplitSeq(condition.Value, ",") {
			if strings.EqualFold(accepted, given) {
				return condition, given, true
			}
		}
	}
	return document.Condition{}, "", false
}
