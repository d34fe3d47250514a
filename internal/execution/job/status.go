package job

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits that keep a job's record small.
const (
	// maxHistory limits the history of a job that is launched over and over. Changes of status are always kept.
	maxHistory = 50
	// maxReasonLength limits the text of a reason, which may quote a registry's reply.
	maxReasonLength = 2000
	// maxNoteLength limits other text that comes from outside: a warning, or the error of a deletion.
	maxNoteLength = 400
	// MaxWarnings is how many of an agent's warnings are kept.
	MaxWarnings = 10
)

// allowedTransitions lists the statuses that may follow each status.
// The empty status is that of a new record. A status follows itself when only the step changes.
var allowedTransitions = map[document.Status][]document.Status{
	"":               {document.Offered},
	document.Offered: {document.Pending, document.Cancelled},
	document.Pending: {document.Pending, document.Running, document.Failed, document.Cancelled},
	document.Running: {document.Running, document.Completed, document.Failed, document.Cancelled},
}

// moveTo is the only place where a job's status or step changes. It ignores a transition that is not allowed.
func (j *Job) moveTo(status document.Status, step document.Step, at time.Time) {
	statusChanges := status != j.Status
	if !statusChanges && step == j.Step {
		return
	}
	if !slices.Contains(allowedTransitions[j.Status], status) {
		return
	}

	at = j.notBeforeLastEvent(at)
	if statusChanges || len(j.History) < maxHistory {
		j.History = append(slices.Clip(j.History), document.Event{Time: at, Status: status, Step: step})
	}

	wasAccepted := j.Token != ""
	if statusChanges && wasAccepted {
		j.queueCallouts(status, at)
	}
	j.Status = status
	j.Step = step
}

// notBeforeLastEvent keeps the history in order, even if the agent's clock is behind or its report comes late.
func (j *Job) notBeforeLastEvent(at time.Time) time.Time {
	if len(j.History) == 0 {
		return at
	}
	last := j.History[len(j.History)-1].Time
	if at.Before(last) {
		return last
	}
	return at
}

// end gives the job the final status that its reason implies. A nil reason means success.
func (j *Job) end(reason *document.Reason, at time.Time) {
	j.Reason = reason
	j.Ended = at
	j.moveTo(finalStatus(reason), document.StepDone, at)
}

func finalStatus(reason *document.Reason) document.Status {
	if reason == nil {
		return document.Completed
	}

	switch reason.Code {
	case document.UserCancel, document.TimeLimit, document.TriggerCancel, document.NeverTriggered,
		document.WasRejected, document.WasExpired:
		return document.Cancelled
	}
	return document.Failed
}

// clipReason returns a reason that is small enough to store. It keeps only the code and the text. It returns nil for nil.
func clipReason(reason *document.Reason) *document.Reason {
	if reason == nil {
		return nil
	}
	return &document.Reason{Code: reason.Code, Text: fault.Truncate(reason.Text, maxReasonLength)}
}
