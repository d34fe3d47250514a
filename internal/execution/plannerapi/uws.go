package plannerapi

import (
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/httpapi/uwsroutes"
	"github.com/execplan/execplan/internal/ivoa/uws"
	"github.com/execplan/execplan/internal/model/document"
)

// uwsBinding returns the handlers that serve planned jobs as UWS jobs.
func (a *API) uwsBinding() uwsroutes.Binding {
	return uwsroutes.Binding{Jobs: plannedJobs{api: a}}
}

// plannedJobs implements uwsroutes.Jobs for both local and relayed jobs.
// They are called planned to tell them from other jobs of UWS, such as a VOSpace's transfers.
type plannedJobs struct {
	api *API
}

// Read implements uwsroutes.Jobs. Even with full set, it returns only the job's first results.
// That is enough, because no route shows the results from Read: API.getResults and API.getJob fetch the results themselves.
func (p plannedJobs) Read(c *httpapi.Call, full bool) (uws.Job, error) {
	found, err := p.api.find(c)
	if err != nil {
		return uws.Job{}, err
	}
	doc, err := found.job()
	if err != nil {
		return uws.Job{}, err
	}
	if !full {
		return briefUWSJob(doc), nil
	}
	return fullUWSJob(doc)
}

// Change implements uwsroutes.Jobs.
func (p plannedJobs) Change(c *httpapi.Call, changes uwsroutes.Changes) error {
	found, err := p.api.find(c)
	if err != nil {
		return err
	}
	return found.change(changes)
}

// Delete implements uwsroutes.Jobs.
func (p plannedJobs) Delete(c *httpapi.Call) error {
	return p.api.findAndDo(c, target.delete)
}

// URLs implements uwsroutes.Jobs.
func (plannedJobs) URLs(c *httpapi.Call) (jobURL, listURL string) {
	return c.BaseURL + jobPath(c.Ident()), c.BaseURL + "/jobs"
}

// phaseByStatus gives each status its phase, which is what UWS calls a status. The word PENDING differs between the two:
// in UWS it means that the job has not been asked to run yet.
var phaseByStatus = map[document.Status]uws.Phase{
	document.Offered:   uws.Pending,
	document.Pending:   uws.Queued,
	document.Running:   uws.Executing,
	document.Completed: uws.Completed,
	document.Failed:    uws.Failed,
	document.Cancelled: uws.Aborted,
}

// statusOfPhase returns the status that a phase stands for. For a phase that no planned job is ever in,
// it returns the empty status, which no job has.
func statusOfPhase(phase uws.Phase) document.Status {
	for status, candidate := range phaseByStatus {
		if candidate == phase {
			return status
		}
	}
	return ""
}

// listedUWSJob describes a job with just the fields that a job list of UWS shows.
func listedUWSJob(doc document.Job) uws.Job {
	return uws.Job{
		ID:      doc.Ident,
		RunID:   doc.Name,
		Owner:   doc.Owner,
		Phase:   phaseByStatus[doc.Status],
		Created: doc.Created,
	}
}

// briefUWSJob describes a job as UWS does, without its parameters and results.
func briefUWSJob(doc document.Job) uws.Job {
	described := listedUWSJob(doc)
	described.Started = doc.Started
	described.Ended = doc.Ended
	described.Quote = expectedEnd(doc)
	// A job has exactly one Datetime: the choice that was offered.
	described.ExecutionDuration = doc.Datetime[0].MaxDuration.Std()
	described.Destruction = doc.Destruction

	if doc.Reason != nil {
		described.Error = &uws.ErrorReport{
			Summary:   doc.Reason.Text,
			Detail:    string(doc.Reason.Code) + ": " + doc.Reason.Text,
			Transient: slices.Contains(document.BrokenPromises, doc.Reason.Code),
		}
	}
	return described
}

// fullUWSJob describes a job as UWS does. Its one parameter, "request", holds the sections of its offer as YAML.
// The sections are sent as text, because clients mistake any nested XML element for an element of UWS.
func fullUWSJob(doc document.Job) (uws.Job, error) {
	text, err := yamldoc.Marshal(document.Request{Name: doc.Name, Sections: doc.Sections})
	if err != nil {
		return uws.Job{}, fmt.Errorf("write the request of job %s as YAML: %w", doc.Ident, err)
	}

	described := briefUWSJob(doc)
	described.Parameters = []uws.Parameter{{ID: "request", Value: string(text)}}
	described.Results = uwsResults(doc.Results)
	return described, nil
}

// expectedEnd returns when a job ended. For a job that has not ended, it returns when the job reaches its time limit.
// A job that has not started is taken to start at the latest time that its offer allows.
func expectedEnd(doc document.Job) time.Time {
	booked := doc.Datetime[0]
	switch {
	case doc.Status.Ended():
		return doc.Ended
	case doc.Started.IsZero():
		return booked.Start.End.Add(booked.MaxDuration.Std())
	default:
		return doc.Started.Add(booked.MaxDuration.Std())
	}
}

func uwsResults(results []document.Result) []uws.Result {
	var converted []uws.Result
	for _, result := range results {
		converted = append(converted, uws.Result{ID: result.ID, Href: result.Href, Size: &result.Size})
	}
	return converted
}
