package document

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
)

// The two results of a request.
const (
	Yes = "YES"
	No  = "NO"
)

// Response answers a Request.
type Response struct {
	Result string `json:"result"`
	// Authentication names those whom the answer is for.
	Authentication []Authentication `json:"authentication,omitempty"`
	Offers         []Offer          `json:"offers,omitzero"`
	Reasons        []Reason         `json:"reasons,omitzero"`
	Alternatives   []Alternative    `json:"alternatives,omitzero"`
	Warnings       []fault.Issue    `json:"warnings,omitempty"`
}

// Alternative is a request near to a refused one that would get YES.
type Alternative struct {
	Platform string  `json:"platform,omitempty"`
	Text     string  `json:"text"`
	Request  Request `json:"request"`
}

// OfferStatus says what became of an offer.
type OfferStatus string

// The statuses of an offer.
const (
	OfferOpen     OfferStatus = "OFFERED"
	OfferAccepted OfferStatus = "ACCEPTED"
	OfferRejected OfferStatus = "REJECTED"
	OfferExpired  OfferStatus = "EXPIRED"
)

// Offer is one way to run a request, at one time and one price.
type Offer struct {
	Name     string      `json:"name"`
	Ident    string      `json:"ident"`
	Href     string      `json:"href"`
	Job      string      `json:"job"`
	Status   OfferStatus `json:"status"`
	Expires  time.Time   `json:"expires"`
	Platform Platform    `json:"platform"`
	Cost     Cost        `json:"cost"`
	Sections
}

// Platform says where an offer would run.
type Platform struct {
	Name  string `json:"name"`
	Pool  string `json:"pool"`
	Shape string `json:"shape,omitempty"`
	// Site is the same however the platform was reached. Via names the upstreams through which it was, nearest first.
	Site string   `json:"site,omitempty"`
	Via  []string `json:"via,omitempty"`
	// URL is the planner that takes the offer, if that is not the one that was asked.
	URL string `json:"url,omitempty"`
	// Near counts the request's storage resources whose data the platform holds.
	Near int `json:"near,omitempty"`
}

// SiteOf returns a Site from anything that only one planner has.
func SiteOf(mark string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(mark))) }

// Cost is the price of the least and the most that an offer allows.
// Actual is the price of what an ended job used.
type Cost struct {
	Currency string   `json:"currency"`
	Min      float64  `json:"min"`
	Max      float64  `json:"max"`
	Actual   *float64 `json:"actual,omitempty"`
}

// Status is how far a job has come.
type Status string

// The statuses of a job.
const (
	Offered   Status = "OFFERED"
	Pending   Status = "PENDING"
	Running   Status = "RUNNING"
	Completed Status = "COMPLETED"
	Failed    Status = "FAILED"
	Cancelled Status = "CANCELLED"
)

// Statuses returns the names of the statuses of an accepted job.
func Statuses() []string {
	return []string{string(Pending), string(Running), string(Completed), string(Failed), string(Cancelled)}
}

// Ended reports whether the status is final.
func (s Status) Ended() bool { return s == Completed || s == Failed || s == Cancelled }

// Step is what a job is doing within its Status.
type Step string

// The steps of a job, in order.
const (
	StepOffered      Step = "offered"
	StepWaiting      Step = "waiting"
	StepProvisioning Step = "provisioning"
	StepPulling      Step = "pulling"
	StepStaging      Step = "staging"
	StepReady        Step = "ready"
	StepOpening      Step = "opening"
	StepRunning      Step = "running"
	StepStopping     Step = "stopping"
	StepSaving       Step = "saving"
	StepDone         Step = "done"
)

// Event is one line of a job's history.
type Event struct {
	Time   time.Time `json:"time"`
	Status Status    `json:"status"`
	Step   Step      `json:"step"`
}

// Job is an offer and what has happened to it.
type Job struct {
	Ident       string    `json:"ident"`
	Name        string    `json:"name"`
	Href        string    `json:"href"`
	Offer       string    `json:"offer"`
	Owner       string    `json:"owner"`
	Status      Status    `json:"status"`
	Step        Step      `json:"step"`
	Created     time.Time `json:"created"`
	Triggered   time.Time `json:"triggered,omitzero"`
	Started     time.Time `json:"started,omitzero"`
	Ended       time.Time `json:"ended,omitzero"`
	Destruction time.Time `json:"destruction"`
	ExitCode    *int      `json:"exitcode,omitempty"`
	Reason      *Reason   `json:"reason,omitempty"`
	Platform    Platform  `json:"platform"`
	Cost        Cost      `json:"cost"`
	Logs        string    `json:"logs"`
	Results     []Result  `json:"results"`
	// ResultCount counts the results that were saved, of which Results are the first that still exist.
	ResultCount int        `json:"resultcount,omitempty"`
	Deletions   []Deletion `json:"deletions,omitempty"`
	Warnings    []string   `json:"warnings,omitempty"`
	History     []Event    `json:"history"`
	Deliveries  []Delivery `json:"deliveries,omitempty"`
	Sections
}

// Result is one file that a job saved.
type Result struct {
	ID   string `json:"id"`
	Href string `json:"href"`
	Size int64  `json:"size"`
}

// ResultList is one page of a job's results.
type ResultList struct {
	Results []Result `json:"results"`
	Next    string   `json:"next,omitempty"`
}

// JobList is one page of jobs, newest first. Next is the URL of the page after it.
type JobList struct {
	Jobs []Job  `json:"jobs"`
	Next string `json:"next,omitempty"`
}

// Problem is an RFC 9457 problem document.
type Problem struct {
	Type   string        `json:"type"`
	Title  string        `json:"title"`
	Status int           `json:"status"`
	Code   fault.Code    `json:"code"`
	Fault  string        `json:"fault,omitempty"`
	Detail string        `json:"detail"`
	Errors []fault.Issue `json:"errors,omitempty"`
	Offers []Offer       `json:"offers,omitzero"`
}
