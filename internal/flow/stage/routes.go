package stage

import (
	"cmp"
	"net/http"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Routes returns those of stages.
func (s *Service) Routes() []httpapi.Route {
	const one = "/stages/{ident}"
	return []httpapi.Route{
		httpapi.Post("/stages", httpapi.Users, s.serveCreate),
		httpapi.Get("/stages", httpapi.Users, s.serveList),
		httpapi.Get(one, httpapi.Users, s.serveStage),
		httpapi.Post(one, httpapi.Users, s.serveRetry),
		httpapi.Delete(one, httpapi.Users, s.serveDelete),
	}
}

func (s *Service) show(c *httpapi.Call, r *record) flowdoc.Stage {
	rule, p := r.Body.Rule, r.Body.Progress
	href := func(l link) string { return cmp.Or(l.Planner, c.BaseURL) + "/pipes/" + l.Pipe }
	shown := flowdoc.Stage{
		Ident: r.Ident, Href: c.BaseURL + "/stages/" + r.Ident, Name: rule.Name, Status: p.Status, Created: r.Created,
		Input: href(rule.Input), Pattern: rule.Pattern, Target: rule.Target, Output: href(rule.Output), Parallel: rule.Parallel,
		Made: p.Made, Skipped: p.Skipped, Work: []flowdoc.StageWork{}, Services: s.services(r), Trouble: p.Trouble,
	}
	if r.Body.Retries != p.Retried { // a pass is about to look at everything again
		shown.Status = document.Running
	}
	for _, w := range p.Work {
		work := flowdoc.StageWork{Chunk: w.Chunk, Failures: w.Failures, Trouble: w.Trouble}
		if w.Ticket.Accepted {
			work.Job = c.BaseURL + "/jobs/" + w.Ticket.Job
		} else if w.Failed != "" {
			work.Job = c.BaseURL + "/jobs/" + w.Failed
		}
		shown.Work = append(shown.Work, work)
	}
	return shown
}

func (s *Service) serveCreate(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	rule, hidden, err := read(body, c.BaseURL)
	if err != nil {
		return err
	}
	r, err := s.create(c.Context(), c.User, rule, hidden)
	if err != nil {
		return err
	}
	shown := s.show(c, r)
	return c.Created(shown.Href, shown)
}

func (s *Service) serveList(c *httpapi.Call) error {
	all, next, err := httpapi.List(c, s.shelf.List, s.show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, flowdoc.StageList{Stages: all, Next: next})
}

func (s *Service) serveStage(c *httpapi.Call) error {
	r, err := s.shelf.Find(c.Context(), c.User, c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveRetry(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	if _, err := request.ReadStatus(body, string(document.Running)); err != nil {
		return err
	}
	r, err := s.retry(c.Context(), c.User, c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, s.show(c, r))
}

func (s *Service) serveDelete(c *httpapi.Call) error {
	if err := s.shelf.Delete(c.Context(), c.User, c.Ident()); err != nil {
		return err
	}
	return c.ReplyEmpty(http.StatusNoContent)
}
