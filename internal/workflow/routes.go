package workflow

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/api"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/port/store"
	"github.com/execplan/execplan/internal/vos"
)

// Routes returns those of workflows.
func (s *Service) Routes() []api.Route {
	const get, post, one = http.MethodGet, http.MethodPost, "/workflows/{ident}"
	return []api.Route{
		api.NewRoute(post, "/workflows", api.Users, s.serveStart), api.NewRoute(get, "/workflows", api.Users, s.serveList),
		api.NewRoute(get, one, api.Users, s.serveWorkflow), api.NewRoute(post, one, api.Users, s.serveStatus), api.NewRoute(http.MethodDelete, one, api.Users, s.serveDelete),
	}
}

func shown(c api.Call, r *record, v view) document.Workflow {
	w := r.Body
	doc := document.Workflow{
		Ident: r.Ident, Href: c.Base() + "/workflows/" + r.Ident, Name: w.Name, Author: w.Author, Description: w.Description, Status: w.Status, Stopping: w.Stopping,
		Created: r.Created, Ended: w.Ended, Destruction: w.Destruction, Error: w.Error, Folder: w.Folder, Revision: w.Revision, Warnings: w.Warnings,
		Activities: v.Activities, Variables: v.Variables, Results: v.Results,
	}
	for i, a := range doc.Activities {
		if a.Job != "" {
			doc.Activities[i].Job = c.Base() + "/jobs/" + a.Job
		}
	}
	for i, result := range doc.Results {
		path, _ := vos.Parse(result.Href) // which we wrote
		doc.Results[i].Href = path.URL(c.Base()+document.SpaceRoot+"/files", nil)
	}
	return doc
}

func (s *Service) serveStart(c api.Call) error {
	p, noQuery := c.Query("SET", "CHECK")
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
	r, first, err := s.prepare(c.Context(), c.User(), from)
	if err != nil {
		return err
	} else if p.Has("CHECK") {
		return c.Reply(http.StatusOK, document.CheckedWorkflow{Activities: first.Activities, Warnings: r.Body.Warnings})
	} else if err := s.start(c.Context(), r, first, from); err != nil {
		return err
	}
	doc := shown(c, r, first)
	return c.Created(doc.Href, doc)
}

func (s *Service) serveList(c api.Call) error {
	all, next, err := api.List(c, s.shelf.List, func(c api.Call, r *record) document.Workflow { return shown(c, r, view{}) })
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, document.WorkflowList{Workflows: all, Next: next})
}

// reply sends the workflow once it has ended, or enough says so, or the time is up.
func (s *Service) reply(c api.Call, patience time.Duration, enough func(document.Workflow) bool) (err error) {
	var doc document.Workflow
	s.shelf.Bell.Watch(c.Context(), s.shelf.Topic(c.Ident()), patience, func() bool {
		doc, err = s.read(c)
		return err != nil || doc.Status.Ended() || enough(doc)
	})
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, doc)
}

func (s *Service) read(c api.Call) (doc document.Workflow, _ error) {
	r, err := s.shelf.Find(c.Context(), c.User(), c.Ident())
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

func (s *Service) serveWorkflow(c api.Call) error {
	p, noQuery := c.Query("WAIT", "REVISION")
	patience, err := c.Patience("WAIT")
	if err = cmp.Or(noQuery, err); err != nil {
		return err
	}
	return s.reply(c, patience, func(doc document.Workflow) bool {
		return p.Has("REVISION") && p.Get("REVISION") != strconv.Itoa(doc.Revision)
	})
}

// stopPatience is how long a cancel waits for the jobs to stop, so that its reply usually shows the end.
const stopPatience = 8 * time.Second

func (s *Service) serveStatus(c api.Call) error {
	status, err := c.Status(string(document.Cancelled), string(document.Running))
	if err != nil {
		return err
	}
	act := s.resume
	if status == string(document.Cancelled) {
		act = s.cancel
	}
	if err := act(c.Context(), c.User(), c.Ident()); err != nil {
		return err
	}
	return s.reply(c, stopPatience, func(doc document.Workflow) bool { return !doc.Stopping })
}

func (s *Service) serveDelete(c api.Call) error {
	return c.Done(http.StatusNoContent, s.shelf.Delete(c.Context(), c.User(), c.Ident()))
}
