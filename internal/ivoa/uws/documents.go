package uws

import (
	"encoding/xml"
	"time"
)

const version = "1.1" // The version of the UWS standard.

// namespaces are the attributes that declare the prefixes. Only a root element has them.
// The prefixes are written out in the field tags, because some clients match them as text.
type namespaces struct {
	UWS   string `xml:"xmlns:uws,attr,omitempty"`
	XLink string `xml:"xmlns:xlink,attr,omitempty"`
	XSI   string `xml:"xmlns:xsi,attr,omitempty"`
}

var rootNamespaces = namespaces{
	UWS:   "http://www.ivoa.net/xml/UWS/v1.0",
	XLink: "http://www.w3.org/1999/xlink",
	XSI:   "http://www.w3.org/2001/XMLSchema-instance",
}

// JobDocument is the XML document of one job. Job explains the fields. The schema fixes their order.
type JobDocument struct {
	XMLName xml.Name `xml:"uws:job"`
	namespaces
	Version           string             `xml:"version,attr"`
	JobID             string             `xml:"uws:jobId"`
	RunID             string             `xml:"uws:runId,omitempty"`
	OwnerID           string             `xml:"uws:ownerId"`
	Phase             Phase              `xml:"uws:phase"`
	Quote             nillableTime       `xml:"uws:quote"`
	CreationTime      string             `xml:"uws:creationTime"`
	StartTime         nillableTime       `xml:"uws:startTime"`
	EndTime           nillableTime       `xml:"uws:endTime"`
	ExecutionDuration int                `xml:"uws:executionDuration"`
	Destruction       nillableTime       `xml:"uws:destruction"`
	Parameters        ParametersDocument `xml:"uws:parameters"`
	Results           ResultsDocument    `xml:"uws:results"`
	Error             *errorSummary      `xml:"uws:errorSummary"`
	Info              *jobInfo           `xml:"uws:jobInfo"`
}

// Document returns the XML document of the job.
func (j Job) Document() JobDocument {
	doc := JobDocument{
		namespaces:        rootNamespaces,
		Version:           version,
		JobID:             j.ID,
		RunID:             j.RunID,
		OwnerID:           j.Owner,
		Phase:             j.Phase,
		Quote:             newNillableTime(j.Quote),
		CreationTime:      FormatTime(j.Created),
		StartTime:         newNillableTime(j.Started),
		EndTime:           newNillableTime(j.Ended),
		ExecutionDuration: j.DurationSeconds(),
		Destruction:       newNillableTime(j.Destruction),
		Parameters:        ParametersDocument{List: j.Parameters},
		Results:           ResultsDocument{List: j.Results},
	}
	if j.Error != nil {
		doc.Error = &errorSummary{Type: "fatal", HasDetail: true, Message: j.Error.Summary}
		if j.Error.Transient {
			doc.Error.Type = "transient"
		}
	}
	if j.Info != nil {
		doc.Info = &jobInfo{XML: j.Info}
	}
	return doc
}

// nillableTime is an element that must be there even when it has no value.
type nillableTime struct {
	Nil  bool   `xml:"xsi:nil,attr,omitempty"`
	Text string `xml:",chardata"`
}

func newNillableTime(t time.Time) nillableTime {
	return nillableTime{Nil: t.IsZero(), Text: FormatTime(t)}
}

// errorSummary is the XML form of an ErrorReport. HasDetail tells the client that there is more to read at the job's /error.
type errorSummary struct {
	Type      string `xml:"type,attr"`
	HasDetail bool   `xml:"hasDetail,attr"`
	Message   string `xml:"uws:message"`
}

type jobInfo struct {
	XML []byte `xml:",innerxml"`
}

// ParametersDocument is the XML document of a job's parameters.
type ParametersDocument struct {
	XMLName xml.Name `xml:"uws:parameters"`
	namespaces
	List []Parameter `xml:"uws:parameter"`
}

// NewParametersDocument returns the document that lists the parameters.
func NewParametersDocument(parameters []Parameter) ParametersDocument {
	return ParametersDocument{namespaces: rootNamespaces, List: parameters}
}

// ResultsDocument is the XML document of a job's results.
type ResultsDocument struct {
	XMLName xml.Name `xml:"uws:results"`
	namespaces
	List []Result `xml:"uws:result"`
}

// NewResultsDocument returns the document that lists the results.
func NewResultsDocument(results []Result) ResultsDocument {
	return ResultsDocument{namespaces: rootNamespaces, List: results}
}

// JobListDocument is the XML document of a list of jobs.
type JobListDocument struct {
	XMLName xml.Name `xml:"uws:jobs"`
	namespaces
	Version string   `xml:"version,attr"`
	List    []jobRef `xml:"uws:jobref"`
}

// jobRef is the short form in which a list shows a job.
type jobRef struct {
	ID           string `xml:"id,attr"`
	Href         string `xml:"xlink:href,attr"`
	Phase        Phase  `xml:"uws:phase"`
	RunID        string `xml:"uws:runId,omitempty"`
	OwnerID      string `xml:"uws:ownerId"`
	CreationTime string `xml:"uws:creationTime"`
}

// NewJobListDocument returns an empty list.
func NewJobListDocument() *JobListDocument {
	return &JobListDocument{namespaces: rootNamespaces, Version: version}
}

// Add puts a job on the list. href is the job's URL.
func (d *JobListDocument) Add(job Job, href string) {
	d.List = append(d.List, jobRef{
		ID:           job.ID,
		Href:         href,
		Phase:        job.Phase,
		RunID:        job.RunID,
		OwnerID:      job.Owner,
		CreationTime: FormatTime(job.Created),
	})
}
