package job

import (
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// awaitsTrigger reports whether the job must not be launched until a trigger says so.
func (j *Job) awaitsTrigger() bool { return j.Request.HasStartTrigger() && j.Triggered.IsZero() }

// LastStart is that of the terms, except that a trigger sets the allowance running. A task
// that never comes up would otherwise be tried, and billed, for the rest of a long range.
func (j *Job) LastStart() time.Time {
	terms := j.Terms
	if !j.Triggered.IsZero() {
		terms.Start.End = slices.MaxFunc([]time.Time{j.Triggered, j.Start.Start}, time.Time.Compare)
	}
	return terms.LastStart()
}

// Trigger records a call to one of the job's triggers. The names in fields are in lower case.
func (j *Job) Trigger(index int, fields map[string]string, now time.Time) (document.TriggerReply, error) {
	if j.Status == document.Offered {
		return document.TriggerReply{}, fault.New(fault.WrongStatus, "the offer has not been accepted yet; call again once it has")
	}
	trigger := j.Request.Triggers[index]
	i := slices.IndexFunc(trigger.Spec.Conditions, func(c document.Condition) bool {
		value, given := fields[strings.ToLower(c.Name)]
		return given && slices.ContainsFunc(strings.Split(c.Value, ","), func(v string) bool { return strings.EqualFold(v, strings.TrimSpace(value)) })
	})
	if i < 0 {
		return document.TriggerReply{Detail: "no condition matches, so nothing was done"}, nil
	}

	condition := trigger.Spec.Conditions[i]
	reply := document.TriggerReply{Matched: true, Action: condition.Action}
	switch {
	case j.Status.Ended(), j.Outcome != nil, j.Stop != nil:
		reply.Detail = "the job has ended or is stopping, so nothing was done"
	case condition.Action == document.CancelAction:
		j.stop(document.TriggerCancel.Because("cancelled by %s, which was called with %s: %s", trigger.Name, condition.Name, strings.TrimSpace(fields[strings.ToLower(condition.Name)])), now)
		reply.Changed, reply.Detail = true, "the job is being cancelled"
	case !j.Triggered.IsZero():
		reply.Detail = "the job was already told to start, so nothing was done"
	case now.After(j.Start.End):
		reply.Detail = "the start range ended at " + iso8601.Format(j.Start.End) + ", so nothing was done"
	case now.Before(j.Start.Start):
		j.Triggered, reply.Changed, reply.Detail = now, true, "the job will start when its range does, at "+iso8601.Format(j.Start.Start)
	default:
		j.Triggered, reply.Changed, reply.Detail = now, true, "the job is starting"
	}
	return reply, nil
}
