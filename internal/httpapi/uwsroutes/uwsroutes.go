// Package uwsroutes serves the REST binding of IVOA UWS 1.1 for any kind of job: planned jobs, VOSpace transfers, and others.
//
// UWS, the Universal Worker Service, is the IVOA's standard for jobs. Its REST binding is the list of routes. In its terms, a job's
// phase is its status, its quote is when it is expected to end, and its destruction is when it is deleted.
//
// A capability (a part of the planner with routes of its own) implements Jobs and makes a Binding. Binding.Routes gives all the routes
// of one job. A capability that serves fewer routes, or more than UWS on some of them, takes single handlers from the Binding instead.
// Creating and listing jobs are left to the capability, because each standard has its own parameters for them.
package uwsroutes

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/uws"
)

// Jobs is the jobs of one capability. Each method acts on the job that the call's path names.
// It must answer for another user's job as for a job that does not exist.
type Jobs interface {
	// Read returns the job. Unless full is set, it may leave out the parameters, the results and uws.Job.Info.
	Read(c *httpapi.Call, full bool) (uws.Job, error)
	// Change makes the changes that a form asks for. It returns a fault.WrongStatus if the job's phase does not allow them.
	Change(c *httpapi.Call, changes Changes) error
	// Delete stops the job and forgets it.
	Delete(c *httpapi.Call) error
	// URLs returns the URLs of the job and of the job list. listURL is empty if there is no list.
	URLs(c *httpapi.Call) (jobURL, listURL string)
}

// Binding has a handler for each route of one job.
type Binding struct {
	Jobs Jobs
	// ReplyXML sends a document. If it is nil, Call.ReplyXML is used.
	ReplyXML func(c *httpapi.Call, doc any) error
}

// Routes returns all the routes of one job. jobPath is the pattern of the job's own path, such as "/jobs/{ident}".
func (b Binding) Routes(jobPath string) []httpapi.Route {
	routes := []httpapi.Route{
		httpapi.Get(jobPath, httpapi.Users, b.GetJob),
		httpapi.Post(jobPath, httpapi.Users, b.PostJob),
		httpapi.Delete(jobPath, httpapi.Users, b.DeleteJob),
		httpapi.Get(jobPath+"/results", httpapi.Users, b.GetResults),
	}
	return append(routes, b.PropertyRoutes(jobPath)...)
}

// PropertyRoutes returns the routes of a job's single values, such as its phase or its owner, and of its parameters.
// It leaves out the routes of the job itself and of its results.
func (b Binding) PropertyRoutes(jobPath string) []httpapi.Route {
	return []httpapi.Route{
		httpapi.Get(jobPath+"/phase", httpapi.Users, b.GetPhase),
		httpapi.Post(jobPath+"/phase", httpapi.Users, b.postValue("PHASE")),
		httpapi.Get(jobPath+"/executionduration", httpapi.Users, b.getValue(durationText)),
		httpapi.Post(jobPath+"/executionduration", httpapi.Users, b.postValue("EXECUTIONDURATION")),
		httpapi.Get(jobPath+"/destruction", httpapi.Users, b.getValue(destructionText)),
		httpapi.Post(jobPath+"/destruction", httpapi.Users, b.postValue("DESTRUCTION")),
		httpapi.Get(jobPath+"/quote", httpapi.Users, b.getValue(quoteText)),
		httpapi.Get(jobPath+"/owner", httpapi.Users, b.getValue(ownerText)),
		httpapi.Get(jobPath+"/error", httpapi.Users, b.GetError),
		httpapi.Get(jobPath+"/parameters", httpapi.Users, b.getParameters),
		httpapi.Post(jobPath+"/parameters", httpapi.Users, b.RefuseParameters),
		httpapi.Get(jobPath+"/parameters/{name}", httpapi.Users, b.getParameter),
		httpapi.Put(jobPath+"/parameters/{name}", httpapi.Users, b.RefuseParameters),
	}
}

// GetJob sends the job's document at once. It does not take WAIT, the parameter of UWS that waits for a change of phase.
func (b Binding) GetJob(c *httpapi.Call) error {
	job, err := b.Jobs.Read(c, true)
	if err != nil {
		return err
	}
	return b.replyXML(c, job.Document())
}

// GetResults sends the list of the job's results.
func (b Binding) GetResults(c *httpapi.Call) error {
	job, err := b.Jobs.Read(c, true)
	if err != nil {
		return err
	}
	return b.replyXML(c, uws.NewResultsDocument(job.Results))
}

// GetPhase sends the job's phase as text.
func (b Binding) GetPhase(c *httpapi.Call) error { return b.replyValue(c, phaseText) }

// GetError sends the details of the job's error as text. The text is empty if the job has no error.
func (b Binding) GetError(c *httpapi.Call) error { return b.replyValue(c, errorText) }

// DeleteJob deletes the job, and redirects to the job list. If there is no list, it answers 204.
func (b Binding) DeleteJob(c *httpapi.Call) error {
	if err := b.Jobs.Delete(c); err != nil {
		return err
	}
	_, listURL := b.Jobs.URLs(c)
	if listURL == "" {
		return c.ReplyEmpty(http.StatusNoContent)
	}
	return c.SeeOther(listURL)
}

// RefuseParameters answers an attempt to change the job's parameters. It reads the job first, so that an unknown job gives 404.
func (b Binding) RefuseParameters(c *httpapi.Call) error {
	if _, err := b.Jobs.Read(c, false); err != nil {
		return err
	}
	return fault.New(fault.Forbidden, "a job's parameters are what was offered, and cannot change; create a new job")
}

func (b Binding) getParameters(c *httpapi.Call) error {
	job, err := b.Jobs.Read(c, true)
	if err != nil {
		return err
	}
	return b.replyXML(c, uws.NewParametersDocument(job.Parameters))
}

func (b Binding) getParameter(c *httpapi.Call) error {
	job, err := b.Jobs.Read(c, true)
	if err != nil {
		return err
	}

	name := c.Request.PathValue("name")
	for _, parameter := range job.Parameters {
		if strings.EqualFold(parameter.ID, name) {
			return c.ReplyText(parameter.Value)
		}
	}
	return fault.New(fault.NotFound, "the job has no parameter %s", fault.Quote(name))
}

// getValue returns the handler that sends one value of a job as text.
func (b Binding) getValue(text func(uws.Job) string) httpapi.Handler {
	return func(c *httpapi.Call) error { return b.replyValue(c, text) }
}

func (b Binding) replyValue(c *httpapi.Call, text func(uws.Job) string) error {
	job, err := b.Jobs.Read(c, false)
	if err != nil {
		return err
	}
	return c.ReplyText(text(job))
}

func (b Binding) replyXML(c *httpapi.Call, doc any) error {
	if b.ReplyXML != nil {
		return b.ReplyXML(c, doc)
	}
	return c.ReplyXML(doc)
}

func phaseText(job uws.Job) string       { return string(job.Phase) }
func durationText(job uws.Job) string    { return strconv.Itoa(job.DurationSeconds()) }
func destructionText(job uws.Job) string { return uws.FormatTime(job.Destruction) }
func quoteText(job uws.Job) string       { return uws.FormatTime(job.Quote) }
func ownerText(job uws.Job) string       { return job.Owner }

func errorText(job uws.Job) string {
	if job.Error == nil {
		return ""
	}
	return job.Error.Detail
}
