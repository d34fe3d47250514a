package stage

import (
	"cmp"
	"net/http"

	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Routes returns those of stages.
func (s *Service) Routes() []plannerapi.Route {
	const get, post, one = http.MethodGet, http.MethodPost, "/stages/{ident}"
	return []plannerapi.Route{
		plannerapi.NewRoute(post, "/stages", plannerapi.Users, s.serveCreate), plannerapi.NewRoute(get, "/stages", plannerapi.Users, s.serveList),
		plannerapi.NewRoute(get, one, plannerapi.Users, s.serveStage), plannerapi.NewRoute(post, one, plannerapi.Users, s.serveRetry), plannerapi.NewRoute(http.MethodDelete, one, plannerapi.Users, s.serveDelete),
	}
}

func (s *Service) show(c plannerapi.Call, r *record) flowdoc.Stage {
	rule, p := r.Body.Rule, r.Body.Progress
	href := func(l link) string { return cmp.Or(l.Planner, c.Base()) + "/pipes/" + l.Pipe }
	shown := flowdoc.Stage{
		Ident: r.Ident, Href: c.Base() + "/stages/" + r.Ident, Name: rule.Name, Status: p.Status, Created: r.Created,
		Input: href(rule.Input), Pattern: rule.Pattern, Target: rule.Target, Output: href(rule.Output), Parallel: rule.Parallel,
		Made: p.Made, Skipped: p.Skipped, Work: []flowdoc.StageWork{}, Services: s.services(r), Trouble: p.Trouble,
	}
	if r.Body.Retries != p.Retried { // a pass is about to look at everything again
		shown.Status = document.Running
	}
	for _, w := range p.Work {
		work := flowdoc.StageWork{Chunk: w.Chunk, Failures: w.Failures, Trouble: w.Trouble}
		if w.Ticket.Accepted {
			work.Job = c.Base() + "/jobs/" + w.Ticket.Job
		} else if w.Failed != "" {
			work.Job = c.Base() + "/jobs/" + w.Failed
		}
		shown.Work = append(shown.Work, work)
	}
	return shown
}

func (s *Service) serveCreate(c plannerapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	rule, hidden, err := read(body, c.Base())
	if err != nil {
		return err
	}
	r, err := s.create(c.Context(), c.User(), rule, hidden)
	if err != nil {
		return err
	}
	shown := s.show(c, r)
	return c.Created(shown.Href, shown)
}

func (s *Service) serveList(c plannerapi.Call) error {
	all, next, err := plannerapi.List(c, s.shelf.List, s.show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, flowdoc.StageList{Stages: all, Next: next})
}

func (s *Service) serveStage(c plannerapi.Call) error {
	r, err := s.shelf.Find(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveRetry(c plannerapi.Call) error {
	if _, err := c.Status(string(document.Running)); err != nil {
		return err
	}
	r, err := s.retry(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveDelete(c plannerapi.Call) error {
	return c.Done(http.StatusNoContent, s.shelf.Delete(c.Context(), c.User(), c.Ident()))
}
