package workflow

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
)

// cancelReplyTimeout is how long a call that cancels a workflow waits for the jobs to stop,
// so that the reply usually shows the status CANCELLED.
const cancelReplyTimeout = 8 * time.Second

// Routes returns the routes under /workflows.
func (s *Service) Routes() []httpapi.Route {
	const oneWorkflow = "/workflows/{ident}"
	return []httpapi.Route{
		httpapi.Post("/workflows", httpapi.Users, s.serveStart),
		httpapi.Get("/workflows", httpapi.Users, s.serveList),
		httpapi.Get(oneWorkflow, httpapi.Users, s.serveWorkflow),
		httpapi.Post(oneWorkflow, httpapi.Users, s.serveSetStatus),
		httpapi.Delete(oneWorkflow, httpapi.Users, s.serveDelete),
	}
}

// serveStart starts the workflow in the request's body. Each query parameter set=name=value gives a variable its starting value.
// With the query parameter check=only, it checks the workflow and starts nothing.
func (s *Service) serveStart(call *httpapi.Call) error {
	query, err := call.StrictQuery("SET", "CHECK")
	if err != nil {
		return err
	}
	text, err := call.Body()
	if err != nil {
		return err
	}
	checkOnly := query.Has("CHECK")
	if checkOnly && !strings.EqualFold(query.Get("CHECK"), "only") {
		return fault.New(fault.Invalid, "check can only be only, which starts nothing")
	}
	values, err := parseAssignments(query["SET"])
	if err != nil {
		return err
	}

	submitted := submission{Text: text, Values: values}
	workflow, firstView, err := s.prepare(call.Context(), call.User, submitted)
	if err != nil {
		return err
	}
	if checkOnly {
		return call.Reply(http.StatusOK, flowdoc.CheckedWorkflow{Activities: firstView.Activities, Warnings: workflow.Body.Warnings})
	}

	if err := s.start(call.Context(), workflow, firstView, submitted); err != nil {
		return err
	}
	reply := newDocument(call.BaseURL, workflow, firstView)
	return call.Created(reply.Href, reply)
}

// parseAssignments parses the values of the parameter set, each of which has the form name=value.
func parseAssignments(assignments []string) (map[string]string, error) {
	values := map[string]string{}
	for _, assignment := range assignments {
		name, value, found := strings.Cut(assignment, "=")
		if !found {
			return nil, fault.New(fault.Invalid, "set takes a name and a value, like radius=0.5, and got %s", fault.Quote(assignment))
		}
		values[strings.TrimSpace(name)] = value
	}
	return values, nil
}

// serveList lists the caller's workflows, without their views.
func (s *Service) serveList(call *httpapi.Call) error {
	workflows, next, err := httpapi.List(call, s.workflows.List, func(call *httpapi.Call, workflow *record) flowdoc.Workflow {
		return newDocument(call.BaseURL, workflow, view{})
	})
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, flowdoc.WorkflowList{Workflows: workflows, Next: next})
}

// serveWorkflow shows one workflow. The query parameter wait makes it first wait, for at most that long, until the workflow
// has ended, or until the workflow's revision differs from the query parameter revision.
func (s *Service) serveWorkflow(call *httpapi.Call) error {
	query, err := call.StrictQuery("WAIT", "REVISION")
	if err != nil {
		return err
	}
	timeout, err := call.WaitTime("WAIT")
	if err != nil {
		return err
	}

	return s.replyWhen(call, timeout, func(workflow flowdoc.Workflow) bool {
		return query.Has("REVISION") && query.Get("REVISION") != strconv.Itoa(workflow.Revision)
	})
}

// serveSetStatus cancels a workflow if the new status is CANCELLED, and resumes it if the new status is RUNNING.
func (s *Service) serveSetStatus(call *httpapi.Call) error {
	body, err := call.Body()
	if err != nil {
		return err
	}
	status, err := request.ReadStatus(body, string(document.Cancelled), string(document.Running))
	if err != nil {
		return err
	}

	if status == string(document.Cancelled) {
		err = s.cancel(call.Context(), call.User, call.Ident())
	} else {
		err = s.resume(call.Context(), call.User, call.Ident())
	}
	if err != nil {
		return err
	}

	return s.replyWhen(call, cancelReplyTimeout, func(workflow flowdoc.Workflow) bool {
		return !workflow.Stopping
	})
}

func (s *Service) serveDelete(call *httpapi.Call) error {
	if err := s.workflows.Delete(call.Context(), call.User, call.Ident()); err != nil {
		return err
	}
	return call.ReplyEmpty(http.StatusNoContent)
}

// replyWhen replies with the workflow as soon as the workflow has ended, isReady returns true, or the timeout has passed.
func (s *Service) replyWhen(call *httpapi.Call, timeout time.Duration, isReady func(flowdoc.Workflow) bool) error {
	var workflow flowdoc.Workflow
	var err error
	s.workflows.Notifier.Watch(call.Context(), s.workflows.TaskName(call.Ident()), timeout, func() (done bool) {
		workflow, err = s.loadDocument(call)
		if err != nil {
			return true
		}
		return workflow.Status.Ended() || isReady(workflow)
	})
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, workflow)
}

// loadDocument returns the workflow that a call names, with its view.
func (s *Service) loadDocument(call *httpapi.Call) (flowdoc.Workflow, error) {
	workflow, err := s.workflows.Find(call.Context(), call.User, call.Ident())
	if err != nil {
		return flowdoc.Workflow{}, err
	}
	item, err := s.loadViewItem(call.Context(), workflow.Ident)
	if err != nil {
		return flowdoc.Workflow{}, err
	}
	var stored view
	if err := store.Decode(item, &stored); err != nil {
		return flowdoc.Workflow{}, err
	}

	reply := newDocument(call.BaseURL, workflow, stored)
	// The revision that a client sees counts the changes of both the record and the view.
	// The view's item has the version 1 when the workflow starts.
	viewChangeCount := max(int(item.Version)-1, 0)
	reply.Revision += viewChangeCount
	return reply, nil
}

// newDocument returns a workflow as the API shows it. It replaces the idents and paths in the view with URLs, in place.
func newDocument(baseURL string, workflow *record, shown view) flowdoc.Workflow {
	for i, activity := range shown.Activities {
		if activity.Job != "" {
			shown.Activities[i].Job = baseURL + "/jobs/" + activity.Job
		}
	}
	for i, result := range shown.Results {
		path, _ := vos.Parse(result.Href) // This cannot fail, because saveFile wrote the path.
		shown.Results[i].Href = path.URL(baseURL+ownFilesRoute, nil)
	}

	body := workflow.Body
	return flowdoc.Workflow{
		Ident:       workflow.Ident,
		Href:        baseURL + "/workflows/" + workflow.Ident,
		Name:        body.Name,
		Author:      body.Author,
		Description: body.Description,
		Status:      body.Status,
		Stopping:    body.Stopping,
		Created:     workflow.Created,
		Ended:       body.Ended,
		Destruction: body.Destruction,
		Error:       body.Error,
		Folder:      body.Folder,
		Revision:    body.Revision,
		Warnings:    body.Warnings,
		Activities:  shown.Activities,
		Variables:   shown.Variables,
		Results:     shown.Results,
	}
}
