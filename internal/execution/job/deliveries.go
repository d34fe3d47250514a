package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

// owe adds the messages for a change of status, so that they are stored in the same write as the change.
func (j *Job) owe(status document.Status, at time.Time) {
	for i, c := range j.Request.Callouts {
		if slices.Contains(c.Spec.Triggers, document.CalloutTrigger{Status: status}) {
			j.Deliveries = append(slices.Clip(j.Deliveries), callout.Delivery{Callout: i, Status: status, Changed: at, State: document.DeliveryPending})
		}
	}
}

// heads returns the index of the oldest message that each callout still owes. Only those may be sent, which keeps the order.
func (j *Job) heads() (heads []int) {
	for i, d := range j.Deliveries {
		if d.State == document.DeliveryPending && !slices.ContainsFunc(heads, func(h int) bool { return j.Deliveries[h].Callout == d.Callout }) {
			heads = append(heads, i)
		}
	}
	return heads
}

// unheld returns those of the heads that do not wait for a notebook to open. Its RUNNING does, so that it can carry the URL.
func (j *Job) unheld() []int {
	return slices.DeleteFunc(j.heads(), func(i int) bool { return j.Step == document.StepOpening && j.Deliveries[i].Status == document.Running })
}

// Sendable returns the indexes of the deliveries that may be tried now.
func (j *Job) Sendable(now time.Time) []int {
	return slices.DeleteFunc(j.unheld(), func(i int) bool { return now.Before(j.Deliveries[i].Next) })
}

// BeginDelivery records that a try starts now, and returns its message, which has no secrets yet. link is the job's URL.
func (j *Job) BeginDelivery(i int, link string, now time.Time) (callout.Message, error) {
	j.Deliveries = slices.Clone(j.Deliveries)
	d := &j.Deliveries[i]
	d.Begin(now)
	values := callout.Values{Name: j.Request.Title(), Ident: j.Ident, Link: link, Status: d.Status, Date: d.Changed}
	if d.Status.Ended() {
		values.ExitCode = j.ExitCode
	} else if d.Status == document.Running {
		values.Endpoint = j.Endpoint()
	}
	spec := j.Request.Callouts[d.Callout].Spec
	body, err := callout.Render(spec.Content, spec.ContentType, values)
	return callout.Message{ID: d.ID(j.Ident), Call: spec.Call, Body: body}, err
}

// EndDelivery records the result of a try, unless a later try has taken its place.
func (j *Job) EndDelivery(i, attempt int, result callout.Result, now time.Time) {
	if d := j.Deliveries[i]; d.State == document.DeliveryPending && d.Attempts == attempt {
		j.Deliveries = slices.Clone(j.Deliveries)
		j.Deliveries[i].End(result, now)
	}
}

// renudge is how long a message may be sendable, and not be taken up, before the sender is told again.
const renudge = 10 * time.Second

// nudge returns when the job next needs a look for its callouts' sake, or zero.
//
// Whoever sends messages hears only of changes to the record. So when the time for another
// try has come, Advance changes the record. Retries thus need no timers of their own, and
// the job's wake-up and the sweep cover them too.
func (j *Job) nudge(now time.Time) (wake time.Time) {
	for _, i := range j.unheld() {
		due := cmp.Or(j.Deliveries[i].Next, j.Deliveries[i].Changed.Add(renudge))
		if !now.Before(due) {
			if j.Nudged.Before(due) || !now.Before(j.Nudged.Add(renudge)) {
				j.Nudged = now
			}
			due = j.Nudged.Add(renudge)
		}
		wake = iso8601.Sooner(wake, due)
	}
	return wake
}
