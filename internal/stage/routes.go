package stage

import (
	"cmp"
	"net/http"

	"github.com/execplan/execplan/internal/api"
	"github.com/execplan/execplan/internal/document"
)

// Routes returns those of stages.
func (s *Service) Routes() []api.Route {
	const get, post, one = http.MethodGet, http.MethodPost, "/stages/{ident}"
	return []api.Route{
		api.NewRoute(post, "/stages", api.Users, s.serveCreate), api.NewRoute(get, "/stages", api.Users, s.serveList),
		api.NewRoute(get, one, api.Users, s.serveStage), api.NewRoute(post, one, api.Users, s.serveRetry), api.NewRoute(http.MethodDelete, one, api.Users, s.serveDelete),
	}
}

func (s *Service) show(c api.Call, r *record) document.Stage {
	rule, p := r.Body.Rule, r.Body.Progress
	href := func(l link) string { return cmp.Or(l.Planner, c.Base()) + "/pipes/" + l.Pipe }
	shown := document.Stage{
		Ident: r.Ident, Href: c.Base() + "/stages/" + r.Ident, Name: rule.Name, Status: p.Status, Created: r.Created,
		Input: href(rule.Input), Pattern: rule.Pattern, Target: rule.Target, Output: href(rule.Output), Parallel: rule.Parallel,
		Made: p.Made, Skipped: p.Skipped, Work: []document.StageWork{}, Services: s.services(r), Trouble: p.Trouble,
	}
	if r.Body.Retries != p.Retried { // a pass is about to look at everything again
		shown.Status = document.Running
	}
	for _, w := range p.Work {
		work := document.StageWork{Chunk: w.Chunk, Failures: w.Failures, Trouble: w.Trouble}
		if w.Ticket.Accepted {
			work.Job = c.Base() + "/jobs/" + w.Ticket.Job
		} else if w.Failed != "" {
			work.Job = c.Base() + "/jobs/" + w.Failed
		}
		shown.Work = append(shown.Work, work)
	}
	return shown
}

func (s *Service) serveCreate(c api.Call) error {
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

func (s *Service) serveList(c api.Call) error {
	all, next, err := api.List(c, s.shelf.List, s.show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, document.StageList{Stages: all, Next: next})
}

func (s *Service) serveStage(c api.Call) error {
	r, err := s.shelf.Find(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveRetry(c api.Call) error {
	if _, err := c.Status(string(document.Running)); err != nil {
		return err
	}
	r, err := s.retry(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveDelete(c api.Call) error {
	return c.Done(http.StatusNoContent, s.shelf.Delete(c.Context(), c.User(), c.Ident()))
}
