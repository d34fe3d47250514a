package document

import "time"

// This file holds the two ways to link a job to other services. A trigger is a call from another service to the planner.
// A callout is a call from the planner to another service.

// Call describes the HTTP call of a trigger or a callout.
type Call struct {
	Method      string `json:"method,omitempty"`       // Method is the HTTP method.
	Endpoint    string `json:"endpoint,omitempty"`     // Endpoint is the URL that is called.
	ContentType string `json:"content-type,omitempty"` // ContentType is AsYAML, AsJSON or AsForm.
}

// The content types of a Call.
const (
	AsYAML = "yaml"
	AsJSON = "json"
	AsForm = "form"
)

// MediaTypes maps each content type of a Call to the value of its Content-Type header.
var MediaTypes = map[string]string{
	AsYAML: "application/yaml",
	AsJSON: "application/json",
	AsForm: FormType,
}

// FormType is the media type of an HTML form's data.
const FormType = "application/x-www-form-urlencoded"

// Trigger is an endpoint through which another service starts or cancels the job.
type Trigger struct {
	Name string      `json:"name,omitempty"` // Name is what the user calls the trigger.
	Type Type        `json:"type"`           // Type is ValueUpdate.
	Spec TriggerSpec `json:"spec"`           // Spec says how the trigger is called, and what it does.
}

// TriggerSpec says how a trigger is called, and what it does.
type TriggerSpec struct {
	Call
	// Conditions are tested in order against the fields of each call. Only the first condition that matches has an effect.
	Conditions []Condition `json:"conditions,omitempty"`
}

// Condition makes a trigger act when a field of the call has a certain value.
type Condition struct {
	Name   string `json:"name"`   // Name is the field to test.
	Value  string `json:"value"`  // Value lists the values that match, separated by commas.
	Action string `json:"action"` // Action is StartAction or CancelAction.
}

// The actions of a Condition.
const (
	StartAction  = "start"
	CancelAction = "cancel"
)

// HasStartTrigger reports whether the job waits for a call to a trigger before it starts.
func (s Sections) HasStartTrigger() bool {
	for _, trigger := range s.Triggers {
		for _, condition := range trigger.Spec.Conditions {
			if condition.Action == StartAction {
				return true
			}
		}
	}
	return false
}

// TriggerReply answers a call to a trigger. The caller need not be the job's owner, so the reply reveals nothing else about the job.
type TriggerReply struct {
	Matched bool   `json:"matched"`          // Matched says whether a condition matched the call.
	Action  string `json:"action,omitempty"` // Action is the action of the condition that matched.
	Changed bool   `json:"changed"`          // Changed says whether the call had an effect on the job.
	Detail  string `json:"detail"`           // Detail explains the outcome for people.
}

// Callout is a call that the planner makes when the job's status changes.
type Callout struct {
	Name string      `json:"name,omitempty"` // Name is what the user calls the callout.
	Type Type        `json:"type"`           // Type is ValueUpdate.
	Spec CalloutSpec `json:"spec"`           // Spec says when, where and what to send.
}

// CalloutSpec says when a callout is sent, where to, and with what content.
type CalloutSpec struct {
	// Triggers list the statuses on which the callout is sent. The name comes from the draft, and is unrelated to the type Trigger.
	Triggers []CalloutTrigger `json:"triggers,omitempty"`
	Call
	// Content is a template for the body, with markers such as {{job.status}}.
	Content        string `json:"content,omitempty"`
	CalloutSecrets `json:"-"`
}

// CalloutTrigger is one occasion on which a callout is sent.
type CalloutTrigger struct {
	Status Status `json:"status"` // Status is the status that the job has just reached.
}

// DeliveryState says what has become of a callout's message.
type DeliveryState string

// The states of a Delivery.
const (
	DeliveryPending DeliveryState = "pending"   // The message is still to be sent.
	DeliveryDone    DeliveryState = "delivered" // The receiver has accepted the message.
	DeliveryFailed  DeliveryState = "failed"    // The planner has given up.
)

// Delivery is one message of a callout, as a Job shows it.
type Delivery struct {
	Callout  string        `json:"callout"`         // Callout names the callout that the message belongs to.
	Status   Status        `json:"status"`          // Status is the job's status that the message reports.
	ID       string        `json:"id"`              // ID is the same in every attempt, so a receiver can detect a repeat.
	State    DeliveryState `json:"state"`           // State says whether the message has arrived.
	Attempts int           `json:"attempts"`        // Attempts counts the times that sending was tried.
	Next     time.Time     `json:"next,omitzero"`   // Next is when a pending message is tried again.
	Ended    time.Time     `json:"ended,omitzero"`  // Ended is when the message was delivered or given up.
	Error    string        `json:"error,omitempty"` // Error says why the last failed attempt failed.
}
