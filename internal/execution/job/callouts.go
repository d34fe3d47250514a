package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

// queueCallouts adds the messages for a change of status. They are stored in the same write as the change, so no message is lost.
func (j *Job) queueCallouts(status document.Status, changed time.Time) {
	for i, requested := range j.Request.Callouts {
		if !slices.Contains(requested.Spec.Triggers, document.CalloutTrigger{Status: status}) {
			continue
		}
		delivery := callout.Delivery{Callout: i, Status: status, Changed: changed, State: document.DeliveryPending}
		j.Deliveries = append(slices.Clip(j.Deliveries), delivery)
	}
}

func (j *Job) hasPendingDeliveries() bool {
	return slices.ContainsFunc(j.Deliveries, func(delivery callout.Delivery) bool {
		return delivery.State == document.DeliveryPending
	})
}

// owesAcceptanceCallout reports whether a message for the status PENDING is still to be sent.
// Such a message is due at once, however far ahead the launch is.
func (j *Job) owesAcceptanceCallout() bool {
	return slices.ContainsFunc(j.Deliveries, func(delivery callout.Delivery) bool {
		return delivery.State == document.DeliveryPending && delivery.Status == document.Pending
	})
}

// nextDeliveries returns the index of the delivery that each callout must send next.
// That is the callout's oldest pending delivery, so that the messages arrive in order.
func (j *Job) nextDeliveries() []int {
	var indexes []int
	var calloutsSeen []int
	for i, delivery := range j.Deliveries {
		if delivery.State != document.DeliveryPending || slices.Contains(calloutsSeen, delivery.Callout) {
			continue
		}
		calloutsSeen = append(calloutsSeen, delivery.Callout)

		// The RUNNING message of an interactive job waits until the session is open, so that it can carry the URL.
		waitsForSession := delivery.Status == document.Running && j.Step == document.StepOpening
		if !waitsForSession {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// SendableDeliveries returns the indexes of the deliveries that may be tried now.
func (j *Job) SendableDeliveries(now time.Time) []int {
	return slices.DeleteFunc(j.nextDeliveries(), func(i int) bool { return now.Before(j.Deliveries[i].NextAttempt) })
}

// BeginDelivery records that an attempt at the delivery with this index starts now, and returns its message.
// The caller adds the callout's secrets to the message.
func (j *Job) BeginDelivery(index int, jobURL string, now time.Time) (callout.Message, error) {
	j.Deliveries = slices.Clone(j.Deliveries)
	delivery := &j.Deliveries[index]
	delivery.Begin(now)

	values := callout.Values{
		Name:   j.Request.Title(),
		Ident:  j.Ident,
		Link:   jobURL,
		Status: delivery.Status,
		Date:   delivery.Changed,
	}
	switch {
	case delivery.Status.Ended():
		values.ExitCode = j.ExitCode
	case delivery.Status == document.Running:
		values.Endpoint = j.Endpoint()
	}

	spec := j.Request.Callouts[delivery.Callout].Spec
	body, err := callout.Render(spec.Content, spec.ContentType, values)
	return callout.Message{ID: delivery.ID(j.Ident), Call: spec.Call, Body: body}, err
}

// EndDelivery records the result of an attempt. It does nothing if a later attempt has begun since.
// index is as for BeginDelivery, and attempt is the value that BeginDelivery left in the delivery's Attempts.
func (j *Job) EndDelivery(index, attempt int, result callout.Result, now time.Time) {
	delivery := j.Deliveries[index]
	if delivery.State != document.DeliveryPending || delivery.Attempts != attempt {
		return
	}
	j.Deliveries = slices.Clone(j.Deliveries)
	j.Deliveries[index].End(result, now)
}

// reminderInterval is how long a message may be ready to send, with no attempt at it, before the sender is reminded.
const reminderInterval = 10 * time.Second

// remindSender changes the record if a message is due, and returns when to check again. It returns zero if no message waits.
//
// The sender of callouts is only told about changes to a job's record. So when the time for another attempt has come,
// the record must change. In this way retries need no timers of their own: the job's wake-up and the sweep cover them too.
func (j *Job) remindSender(now time.Time) time.Time {
	var wake time.Time
	for _, i := range j.nextDeliveries() {
		delivery := j.Deliveries[i]
		due := cmp.Or(delivery.NextAttempt, delivery.Changed.Add(reminderInterval))
		if now.Before(due) {
			wake = iso8601.Earliest(wake, due)
			continue
		}

		remindedSinceDue := !j.SenderReminded.Before(due)
		remindedRecently := now.Before(j.SenderReminded.Add(reminderInterval))
		if !remindedSinceDue || !remindedRecently {
			j.SenderReminded = now
		}
		wake = iso8601.Earliest(wake, j.SenderReminded.Add(reminderInterval))
	}
	return wake
}
