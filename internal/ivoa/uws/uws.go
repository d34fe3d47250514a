// Package uws describes a job as IVOA UWS 1.1 does, and writes that standard's XML documents.
// UWS, the Universal Worker Service, is the standard for starting, following and deleting long jobs over HTTP.
package uws

import (
	"math"
	"time"
)

// StandardID names the REST binding, which is the set of HTTP routes that UWS defines, in a capabilities document.
const StandardID = "ivo://ivoa.net/std/UWS#rest-1.1"

// Phase is the state of a job.
type Phase string

// The phases that the standard defines.
const (
	Pending   Phase = "PENDING" // The job exists, but the client has not yet asked to run it.
	Queued    Phase = "QUEUED"  // The client has asked to run the job, and it waits to start.
	Executing Phase = "EXECUTING"
	Completed Phase = "COMPLETED"
	Failed    Phase = "ERROR"
	Aborted   Phase = "ABORTED"
	Held      Phase = "HELD"      // The job will not start until the client asks again.
	Suspended Phase = "SUSPENDED" // The service has paused the job, and will resume it.
	Unknown   Phase = "UNKNOWN"
	Archived  Phase = "ARCHIVED" // The description of the job is kept, but its results may be gone.
)

// Valid reports whether the standard defines the phase.
func (p Phase) Valid() bool {
	switch p {
	case Pending, Queued, Executing, Completed, Failed, Aborted, Held, Suspended, Unknown, Archived:
		return true
	default:
		return false
	}
}

// Job is a job of any kind. A time that is not known yet is zero.
type Job struct {
	ID string
	// RunID is the name that the owner gave the job, if any.
	RunID string
	Owner string
	Phase Phase

	Created time.Time
	Started time.Time
	Ended   time.Time
	// Quote is UWS's word for the time by which the job is expected to end. For a job that has ended, it is when it ended.
	Quote time.Time
	// ExecutionDuration is how long the job may run.
	ExecutionDuration time.Duration
	// Destruction is when the job will be deleted.
	Destruction time.Time

	Parameters []Parameter
	Results    []Result
	// Error is nil unless something has gone wrong.
	Error *ErrorReport
	// Info is XML that says more about the job, in a format that the job's own standard defines. It may be nil.
	Info []byte
}

// DurationSeconds returns ExecutionDuration in whole seconds, rounded up.
func (j Job) DurationSeconds() int {
	return int(math.Ceil(j.ExecutionDuration.Seconds()))
}

// Parameter is one parameter of a job.
type Parameter struct {
	ID    string `xml:"id,attr"`
	Value string `xml:",chardata"`
}

// Result is a link to one result of a job.
type Result struct {
	ID   string `xml:"id,attr"`
	Href string `xml:"xlink:href,attr"`
	// Size is in bytes. It is nil for a result that is not a file.
	Size *int64 `xml:"size,attr"`
}

// ErrorReport says why a job did not succeed.
type ErrorReport struct {
	// Summary goes in the job's document, and Detail is served at the job's /error.
	Summary string
	Detail  string
	// Transient says that the same job might succeed if it were run again.
	Transient bool
}

// FormatTime writes a time as UWS does. It returns "" for the zero time.
func FormatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format("2006-01-02T15:04:05.999Z")
}
