// Package uws writes jobs as the XML documents of IVOA UWS 1.1.
package uws

import (
	"encoding/xml"
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// StandardID names the REST binding in a capabilities document.
const StandardID = "ivo://ivoa.net/std/UWS#rest-1.1"

var phases = map[document.Status]string{
	document.Offered:   "PENDING",
	document.Pending:   "QUEUED",
	document.Running:   "EXECUTING",
	document.Completed: "COMPLETED",
	document.Failed:    "ERROR",
	document.Cancelled: "ABORTED",
}

// Phase returns the UWS name of a status.
func Phase(status document.Status) string { return phases[status] }

// StatusOf returns the status of a phase. It is empty for a phase of UWS that no job here is ever in.
func StatusOf(phase string) (_ document.Status, known bool) {
	for status, name := range phases {
		if name == phase {
			return status, true
		}
	}
	return "", phase == "HELD" || phase == "SUSPENDED" || phase == "UNKNOWN" || phase == "ARCHIVED"
}

// Time writes t as UWS does, or nothing for the zero time.
func Time(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format("2006-01-02T15:04:05.999Z")
}

// Duration returns the job's time limit in whole seconds.
func Duration(j document.Job) int { return int(math.Ceil(j.Datetime[0].MaxDuration.Std().Seconds())) }

// Quote returns when the job has ended, or by when it will have if it starts on time.
func Quote(j document.Job) time.Time {
	switch when := j.Datetime[0]; {
	case j.Status.Ended():
		return j.Ended
	case j.Started.IsZero():
		return when.Start.End.Add(when.MaxDuration.Std())
	default:
		return j.Started.Add(when.MaxDuration.Std())
	}
}

// namespaces go on every root. The prefixes are spelled out because some clients match them as text.
type namespaces struct {
	UWS   string `xml:"xmlns:uws,attr,omitempty"`
	XLink string `xml:"xmlns:xlink,attr,omitempty"`
	XSI   string `xml:"xmlns:xsi,attr,omitempty"`
}

var root = namespaces{"http://www.ivoa.net/xml/UWS/v1.0", "http://www.w3.org/1999/xlink", "http://www.w3.org/2001/XMLSchema-instance"}

// nillable is an element that must be there even when it has no value.
type nillable struct {
	Nil  bool   `xml:"xsi:nil,attr,omitempty"`
	Text string `xml:",chardata"`
}

func moment(t time.Time) nillable { return nillable{Nil: t.IsZero(), Text: Time(t)} }

// Job is a job document. The schema fixes the order of its elements.
type Job struct {
	XMLName xml.Name `xml:"uws:job"`
	namespaces
	Version           string        `xml:"version,attr"`
	JobID             string        `xml:"uws:jobId"`
	RunID             string        `xml:"uws:runId,omitempty"`
	OwnerID           string        `xml:"uws:ownerId"`
	Phase             string        `xml:"uws:phase"`
	Quote             nillable      `xml:"uws:quote"`
	CreationTime      string        `xml:"uws:creationTime"`
	StartTime         nillable      `xml:"uws:startTime"`
	EndTime           nillable      `xml:"uws:endTime"`
	ExecutionDuration int           `xml:"uws:executionDuration"`
	Destruction       nillable      `xml:"uws:destruction"`
	Parameters        Parameters    `xml:"uws:parameters"`
	Results           Results       `xml:"uws:results"`
	Error             *errorSummary `xml:"uws:errorSummary"`
	Info              *jobInfo      `xml:"uws:jobInfo"`
}

type errorSummary struct {
	Type      string `xml:"type,attr"`
	HasDetail bool   `xml:"hasDetail,attr"`
	Message   string `xml:"uws:message"`
}

// NewJob returns the document of a job.
func NewJob(j document.Job) (Job, error) {
	parameters, err := NewParameters(j)
	results := NewResults(j.Results)
	parameters.namespaces, results.namespaces = namespaces{}, namespaces{}
	doc := Job{
		namespaces: root, Version: "1.1",
		JobID: j.Ident, RunID: j.Name, OwnerID: j.Owner, Phase: Phase(j.Status),
		Quote: moment(Quote(j)), CreationTime: Time(j.Created), StartTime: moment(j.Started), EndTime: moment(j.Ended),
		ExecutionDuration: Duration(j), Destruction: moment(j.Destruction),
		Parameters: parameters, Results: results,
	}
	if j.Reason != nil {
		doc.Error = &errorSummary{Type: "fatal", HasDetail: true, Message: j.Reason.Text}
		if slices.Contains(document.BrokenPromises, j.Reason.Code) {
			doc.Error.Type = "transient"
		}
	}
	return doc, err
}

// Parameters is a job's parameter list.
type Parameters struct {
	XMLName xml.Name `xml:"uws:parameters"`
	namespaces
	List []Parameter `xml:"uws:parameter"`
}

// Parameter is one parameter.
type Parameter struct {
	ID    string `xml:"id,attr"`
	Value string `xml:",chardata"`
}

// NewParameters returns a job's one parameter, "request": its offer's sections as YAML.
// They go as text because clients mistake any nested element for one of UWS.
func NewParameters(j document.Job) (Parameters, error) {
	text, err := yamldoc.Marshal(document.Request{Name: j.Name, Sections: j.Sections})
	return Parameters{namespaces: root, List: []Parameter{{"request", string(text)}}}, err
}

// Results is a job's result list.
type Results struct {
	XMLName xml.Name `xml:"uws:results"`
	namespaces
	List []result `xml:"uws:result"`
}

type result struct {
	ID   string `xml:"id,attr"`
	Href string `xml:"xlink:href,attr"`
	Size *int64 `xml:"size,attr"`
}

// NewResults returns the document of some results.
func NewResults(results []document.Result) Results {
	doc := Results{namespaces: root}
	for _, r := range results {
		doc.List = append(doc.List, result{r.ID, r.Href, &r.Size})
	}
	return doc
}

// Jobs is a job list.
type Jobs struct {
	XMLName xml.Name `xml:"uws:jobs"`
	namespaces
	Version string   `xml:"version,attr"`
	List    []jobRef `xml:"uws:jobref"`
}

type jobRef struct {
	ID           string `xml:"id,attr"`
	Href         string `xml:"xlink:href,attr"`
	Phase        string `xml:"uws:phase"`
	RunID        string `xml:"uws:runId,omitempty"`
	OwnerID      string `xml:"uws:ownerId"`
	CreationTime string `xml:"uws:creationTime"`
}

// NewJobs returns an empty job list.
func NewJobs() *Jobs { return &Jobs{namespaces: root, Version: "1.1"} }

// Add puts a job on the list.
func (doc *Jobs) Add(j document.Job) {
	doc.List = append(doc.List, jobRef{j.Ident, j.Href, Phase(j.Status), j.Name, j.Owner, Time(j.Created)})
}
