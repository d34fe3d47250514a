package workflow

import (
	"cmp"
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

// Routes returns those of workflows.
func (s *Service) Routes() []httpapi.Route {
	const one = "/workflows/{ident}"
	return []httpapi.Route{
		httpapi.Post("/workflows", httpapi.Users, s.serveStart),
		httpapi.Get("/workflows", httpapi.Users, s.serveList),
		httpapi.Get(one, httpapi.Users, s.serveWorkflow),
		httpapi.Post(one, httpapi.Users, s.serveStatus),
		httpapi.Delete(one, httpapi.Users, s.serveDelete),
	}
}

func shown(c *httpapi.Call, r *record, v view) flowdoc.Workflow {
	w := r.Body
	doc := flowdoc.Workflow{
		Ident: r.Ident, Href: c.BaseURL + "/workflows/" + r.Ident, Name: w.Name, Author: w.Author, Description: w.Description, Status: w.Status, Stopping: w.Stopping,
		Created: r.Created, Ended: w.Ended, Destruction: w.Destruction, Error: w.Error, Folder: w.Folder, Revision: w.Revision, Warnings: w.Warnings,
		Activities: v.Activities, Variables: v.Variables, Results: v.Results,
	}
	for i, a := range doc.Activities {
		if a.Job != "" {
			doc.Activities[i].Job = c.BaseURL + "/jobs/" + a.Job
		}
	}
	for i, result := range doc.Results {
		path, _ := vos.Parse(result.Href) // which we wrote
		doc.Results[i].Href = path.URL(c.BaseURL+document.SpaceRoot+"/files", nil)
	}
	return doc
}

func (s *Service) serveStart(c *httpapi.Call) error {
	p, noQuery := c.StrictQuery("SET", "CHECK")
	text, err := c.Body()
	if err = cmp.Or(noQuery, err); err != nil {
		return err
	} else if p.Has("CHECK") && !strings.EqualFold(p.Get("CHECK"), "only") {
		return fault.New(fault.Invalid, "check can only be only, which starts nothing")
	}
	from := source{Text: text, Values: map[string]string{}}
	for _, setting := range p["SET"] {
		name, value, found := strings.Cut(setting, "=")
		if from.Values[strings.TrimSpace(name)] = value; !found {
			return fault.New(fault.Invalid, "set takes a name and a value, like radius=0.5, and got %s", fault.Quote(setting))
		}
	}
	r, first, err := s.prepare(c.Context(), c.User, from)
	if err != nil {
		return err
	} else if p.Has("CHECK") {
		return c.Reply(http.StatusOK, flowdoc.CheckedWorkflow{Activities: first.Activities, Warnings: r.Body.Warnings})
	} else if err := s.start(c.Context(), r, first, from); err != nil {
		return err
	}
	doc := shown(c, r, first)
	return c.Created(doc.Href, doc)
}

func (s *Service) serveList(c *httpapi.Call) error {
	all, next, err := httpapi.List(c, s.shelf.List, func(c *httpapi.Call, r *record) flowdoc.Workflow { return shown(c, r, view{}) })
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, flowdoc.WorkflowList{Workflows: all, Next: next})
}

// reply sends the workflow once it has ended, or enough says so, or the time is up.
func (s *Service) reply(c *httpapi.Call, patience time.Duration, enough func(flowdoc.Workflow) bool) (err error) {
	var doc flowdoc.Workflow
	s.shelf.Notifier.Watch(c.Context(), s.shelf.TaskName(c.Ident()), patience, func() bool {
		doc, err = s.read(c)
		return err != nil || doc.Status.Ended() || enough(doc)
	})
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, doc)
}

func (s *Service) read(c *httpapi.Call) (doc flowdoc.Workflow, _ error) {
	r, err := s.shelf.Find(c.Context(), c.User, c.Ident())
	if err != nil {
		return doc, err
	}
	items, err := s.shelf.Store.Get(c.Context(), s.shelf.Key(r.Ident, viewItem))
	if err != nil {
		return doc, err
	}
	var v view
	err = store.Decode(items[0], &v)
	doc = shown(c, r, v)
	doc.Revision += max(int(items[0].Version)-1, 0)
	return doc, err
}

func (s *Service) serveWorkflow(c *httpapi.Call) error {
	p, noQuery := c.StrictQuery("WAIT", "REVISION")
	patience, err := c.WaitTime("WAIT")
	if err = cmp.Or(noQuery, err); err != nil {
		return err
	}
	return s.reply(c, patience, func(doc flowdoc.Workflow) bool {
		return p.Has("REVISION") && p.Get("REVISION") != strconv.Itoa(doc.Revision)
	})
}

// stopPatience is how long a cancel waits for the jobs to stop, so that its reply usually shows the end.
const stopPatience = 8 * time.Second

func (s *Service) serveStatus(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	status, err := request.ReadStatus(body, string(document.Cancelled), string(document.Running))
	if err != nil {
		return err
	}
	act := s.resume
	if status == string(document.Cancelled) {
		act = s.cancel
	}
	if err := act(c.Context(), c.User, c.Ident()); err != nil {
		return err
	}
	return s.reply(c, stopPatience, func(doc flowdoc.Workflow) bool { return !doc.Stopping })
}

func (s *Service) serveDelete(c *httpapi.Call) error {
	if err := s.shelf.Delete(c.Context(), c.User, c.Ident()); err != nil {
		return err
	}
	return c.ReplyEmpty(http.StatusNoContent)
}
