package document

import (
	"slices"
	"time"
)

// Call is the HTTP call of a trigger or a callout.
type Call struct {
	Method      string `json:"method,omitempty"`
	Endpoint    string `json:"endpoint,omitempty"`
	ContentType string `json:"content-type,omitempty"`
}

// The content types of a Call.
const (
	AsYAML = "yaml"
	AsJSON = "json"
	AsForm = "form"
)

// MediaTypes maps each content type to its name in HTTP.
var MediaTypes = map[string]string{AsYAML: "application/yaml", AsJSON: "application/json", AsForm: FormType}

// FormType is the media type of a form.
const FormType = "application/x-www-form-urlencoded"

// Trigger is an endpoint through which another service starts or cancels the job.
type Trigger struct {
	Name string      `json:"name,omitempty"`
	Type Type        `json:"type"`
	Spec TriggerSpec `json:"spec"`
}

// TriggerSpec says what a trigger takes and does. Of its conditions, the first that matches counts.
type TriggerSpec struct {
	Call
	Conditions []Condition `json:"conditions,omitempty"`
}

// Condition takes an Action when the field Name holds one of the comma-separated Value.
type Condition struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Action string `json:"action"`
}

// The actions of a Condition.
const (
	StartAction  = "start"
	CancelAction = "cancel"
)

// HasStartTrigger reports whether the job waits for a call before it starts.
func (s Sections) HasStartTrigger() bool {
	return slices.ContainsFunc(s.Triggers, func(t Trigger) bool {
		return slices.ContainsFunc(t.Spec.Conditions, func(c Condition) bool { return c.Action == StartAction })
	})
}

// TriggerReply answers a call to a trigger. It tells nothing else of the job.
type TriggerReply struct {
	Matched bool   `json:"matched"`
	Action  string `json:"action,omitempty"`
	Changed bool   `json:"changed"`
	Detail  string `json:"detail"`
}

// Callout is a call that the planner makes when the job's status changes.
type Callout struct {
	Name string      `json:"name,omitempty"`
	Type Type        `json:"type"`
	Spec CalloutSpec `json:"spec"`
}

// CalloutSpec says when a callout is sent, where, and with what.
type CalloutSpec struct {
	Triggers []CalloutTrigger `json:"triggers,omitempty"`
	Call
	Content        string `json:"content,omitempty"`
	CalloutSecrets `json:"-"`
}

// CalloutTrigger is one status on which a callout is sent.
type CalloutTrigger struct {
	Status Status `json:"status"`
}

// DeliveryState says what has become of a callout's message.
type DeliveryState string

// The states of a delivery.
const (
	DeliveryPending DeliveryState = "pending"
	DeliveryDone    DeliveryState = "delivered"
	DeliveryFailed  DeliveryState = "failed"
)

// Delivery is one message of a callout, as a job shows it.
type Delivery struct {
	Callout  string        `json:"callout"`
	Status   Status        `json:"status"`
	ID       string        `json:"id"`
	State    DeliveryState `json:"state"`
	Attempts int           `json:"attempts"`
	// Next is when a pending one is tried again, and Ended when any other was delivered or given up.
	Next  time.Time `json:"next,omitzero"`
	Ended time.Time `json:"ended,omitzero"`
	// Error is that of the last try that failed.
	Error string `json:"error,omitempty"`
}
