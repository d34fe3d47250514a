package stage

import (
	"cmp"
	"net/http"

	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Routes returns the routes under /stages.
func (s *Service) Routes() []httpapi.Route {
	return []httpapi.Route{
		httpapi.Post("/stages", httpapi.Users, s.serveCreate),
		httpapi.Get("/stages", httpapi.Users, s.serveList),
		httpapi.Get("/stages/{ident}", httpapi.Users, s.serveStage),
		httpapi.Post("/stages/{ident}", httpapi.Users, s.serveRetry),
		httpapi.Delete("/stages/{ident}", httpapi.Users, s.serveDelete),
	}
}

// toDocument returns a stage as the API shows it.
func (s *Service) toDocument(call *httpapi.Call, record *stageRecord) flowdoc.Stage {
	body := record.Body
	status := body.Progress.Status
	if body.Retries != body.Progress.RetriesSeen { // The handler is about to check every input again.
		status = document.Running
	}
	work := []flowdoc.StageWork{} // The document must have an empty list, not null.
	for _, item := range body.Progress.Work {
		work = append(work, item.toDocument(call.BaseURL))
	}

	return flowdoc.Stage{
		Ident:      record.Ident,
		Href:       call.BaseURL + "/stages/" + record.Ident,
		Name:       body.Rule.Name,
		Status:     status,
		Created:    record.Created,
		Input:      body.Rule.Input.href(call.BaseURL),
		Pattern:    body.Rule.Pattern,
		Target:     body.Rule.Target,
		Output:     body.Rule.Output.href(call.BaseURL),
		Parallel:   body.Rule.Parallel,
		Made:       body.Progress.Made,
		Skipped:    body.Progress.Skipped,
		Work:       work,
		Services:   s.servicesHealth(record),
		RetryState: body.Progress.RetryState,
	}
}

// toDocument returns a chunk as the API shows it, with a link to the present job, or else to the last job that failed.
func (w *workItem) toDocument(baseURL string) flowdoc.StageWork {
	doc := flowdoc.StageWork{Chunk: w.Chunk, Failures: w.Failures, RetryState: w.RetryState}
	if w.Ticket.Accepted {
		doc.Job = baseURL + "/jobs/" + w.Ticket.Job
	} else if w.LastFailedJob != "" {
		doc.Job = baseURL + "/jobs/" + w.LastFailedJob
	}
	return doc
}

// href returns the URL of the pipe. baseURL is the URL of this planner.
func (l pipeLink) href(baseURL string) string {
	return cmp.Or(l.Planner, baseURL) + "/pipes/" + l.Pipe
}

func (s *Service) serveCreate(call *httpapi.Call) error {
	body, err := call.Body()
	if err != nil {
		return err
	}
	stageRule, stageSecrets, err := readStage(body, call.BaseURL)
	if err != nil {
		return err
	}

	record, err := s.create(call.Context(), call.User, stageRule, stageSecrets)
	if err != nil {
		return err
	}
	created := s.toDocument(call, record)
	return call.Created(created.Href, created)
}

func (s *Service) serveList(call *httpapi.Call) error {
	stages, nextURL, err := httpapi.List(call, s.stages.List, s.toDocument)
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, flowdoc.StageList{Stages: stages, Next: nextURL})
}

func (s *Service) serveStage(call *httpapi.Call) error {
	record, err := s.stages.Find(call.Context(), call.User, call.Ident())
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, s.toDocument(call, record))
}

// serveRetry makes a stage check every input again. The client asks for that by setting the stage's status to RUNNING.
func (s *Service) serveRetry(call *httpapi.Call) error {
	body, err := call.Body()
	if err != nil {
		return err
	}
	if _, err := request.ReadStatus(body, string(document.Running)); err != nil {
		return err
	}

	record, err := s.requestRetry(call.Context(), call.User, call.Ident())
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, s.toDocument(call, record))
}

func (s *Service) serveDelete(call *httpapi.Call) error {
	if err := s.stages.Delete(call.Context(), call.User, call.Ident()); err != nil {
		return err
	}
	return call.ReplyEmpty(http.StatusNoContent)
}
