package document

import "time"

// Status says how far a job has come.
type Status string

// The statuses of a job.
const (
	Offered   Status = "OFFERED"   // The offer has not been accepted yet.
	Pending   Status = "PENDING"   // The offer was accepted, and the user's code has not started.
	Running   Status = "RUNNING"   // The user's code has started.
	Completed Status = "COMPLETED" // The job succeeded.
	Failed    Status = "FAILED"    // The job did not succeed. Its Reason says why.
	Cancelled Status = "CANCELLED" // The job was cancelled or ran out of time, or its offer was rejected or expired. See its Reason.
)

// Statuses returns the names of the statuses that an accepted job can have.
func Statuses() []string {
	return []string{string(Pending), string(Running), string(Completed), string(Failed), string(Cancelled)}
}

// Ended reports whether the status is final.
func (s Status) Ended() bool {
	return s == Completed || s == Failed || s == Cancelled
}

// Step says what a job is doing, in more detail than its Status.
type Step string

// The steps of a job, in order. A job may skip some of them.
const (
	StepOffered      Step = "offered"      // The offer has not been accepted yet.
	StepWaiting      Step = "waiting"      // The job waits for its start time, or for a trigger.
	StepProvisioning Step = "provisioning" // A machine is being prepared.
	StepPulling      Step = "pulling"      // The image is being downloaded.
	StepStaging      Step = "staging"      // The inputs are being fetched.
	StepReady        Step = "ready"        // Everything is prepared for the start.
	StepOpening      Step = "opening"      // An Interactive notebook has started, and does not answer browsers yet.
	StepRunning      Step = "running"      // The user's code is running.
	StepStopping     Step = "stopping"     // The job has been told to stop.
	StepSaving       Step = "saving"       // The outputs are being saved.
	StepDone         Step = "done"         // The job has ended.
)

// Event is one change in a job's history.
type Event struct {
	Time   time.Time `json:"time"`   // Time is when the change happened.
	Status Status    `json:"status"` // Status is the job's status after the change.
	Step   Step      `json:"step"`   // Step is the job's step after the change.
}

// Job is an offer, together with what has happened to it. A time is zero until its event has happened.
type Job struct {
	Ident       string    `json:"ident"`              // Ident is the job's unique ID, which its offer has too.
	Name        string    `json:"name"`               // Name is what the user calls the job.
	Href        string    `json:"href"`               // Href is the job's URL.
	Offer       string    `json:"offer"`              // Offer is the URL of the job's offer.
	Owner       string    `json:"owner"`              // Owner is the user whom the job belongs to.
	Status      Status    `json:"status"`             // Status says how far the job has come.
	Step        Step      `json:"step"`               // Step says what the job is doing.
	Created     time.Time `json:"created"`            // Created is when the offer was made.
	Triggered   time.Time `json:"triggered,omitzero"` // Triggered is when a trigger told the job to start.
	Started     time.Time `json:"started,omitzero"`   // Started is when the user's code started.
	Ended       time.Time `json:"ended,omitzero"`     // Ended is when the job ended.
	Destruction time.Time `json:"destruction"`        // Destruction is when the planner will delete the job and its log.
	ExitCode    *int      `json:"exitcode,omitempty"` // ExitCode is nil unless the container has exited.
	Reason      *Reason   `json:"reason,omitempty"`   // Reason says why the job failed or was cancelled.
	Platform    Platform  `json:"platform"`           // Platform says where the job runs.
	Cost        Cost      `json:"cost"`               // Cost says what the job may cost, and what it did cost.
	Logs        string    `json:"logs"`               // Logs is the URL of the job's log.
	// Results is the start of the list of files that the job saved, because the whole list can be too long for one document.
	// In YAML and JSON it has at most 100 files. It leaves out the files whose managed storage the planner has deleted since.
	// The route /jobs/{ident}/results gives the whole list, one ResultList at a time.
	Results []Result `json:"results"`
	// ResultCount counts all the files that the job saved, including those that Results leaves out.
	ResultCount int `json:"resultcount,omitempty"`
	// Deletions say what becomes of each managed storage resource that the planner must delete.
	Deletions []Deletion `json:"deletions,omitempty"`
	// Warnings describe problems that did not fail the job.
	Warnings []string `json:"warnings,omitempty"`
	// History lists the changes of status and step, oldest first.
	History []Event `json:"history"`
	// Deliveries say what has become of each message of the job's callouts.
	Deliveries []Delivery `json:"deliveries,omitempty"`
	Sections
}

// Result is one file that a job saved.
type Result struct {
	ID   string `json:"id"`   // ID names the file among the results. For a job it is "<storage's name>/<file's name>".
	Href string `json:"href"` // Href is the file's URL.
	Size int64  `json:"size"` // Size is in bytes.
}

// ResultList is one page of a job's results.
type ResultList struct {
	Results []Result `json:"results"`        // Results are the files on this page.
	Next    string   `json:"next,omitempty"` // Next is the URL of the next page, if there is one.
}

// JobList is one page of jobs.
type JobList struct {
	Jobs []Job  `json:"jobs"`           // Jobs are sorted newest first.
	Next string `json:"next,omitempty"` // Next is the URL of the next page, if there is one.
}
