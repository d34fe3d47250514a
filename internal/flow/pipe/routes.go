package pipe

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Routes returns those of pipes.
func (s *Service) Routes() []httpapi.Route {
	const one = "/pipes/{ident}"
	return []httpapi.Route{
		httpapi.Post("/pipes", httpapi.Users, s.serveCreate),
		httpapi.Get("/pipes", httpapi.Users, s.serveList),
		httpapi.Get(one, httpapi.Users, s.servePipe),
		httpapi.Post(one, httpapi.Users, s.serveClose),
		httpapi.Delete(one, httpapi.Users, s.serveDestroy),
		httpapi.Post(one+"/chunks", httpapi.Users, s.serveAnnounce).AtFileRate(),
		httpapi.Get(one+"/chunks", httpapi.Users, s.serveChunks).AtFileRate(),
	}
}

func show(c *httpapi.Call, r *record) flowdoc.Pipe {
	p := r.Body
	for i := range p.Ends {
		p.Ends[i].Endpoint = cmp.Or(p.Ends[i].Endpoint, c.BaseURL+document.SpaceRoot)
	}
	shown := flowdoc.Pipe{
		Ident: r.Ident, Href: c.BaseURL + "/pipes/" + r.Ident, Status: flowdoc.PipeOpen, Created: r.Created,
		Source: p.Ends[source], Destination: p.Ends[destination], Delivered: p.Delivered, Waiting: p.Waiting, Lost: p.Lost, Trouble: p.Trouble,
	}
	if p.Closed {
		shown.Status = flowdoc.PipeClosed
	}
	return shown
}

func (s *Service) serveCreate(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	doc, err := yamldoc.Parse(body)
	if err != nil {
		return err
	}
	f := doc.Root("pipe").Fields()
	places := [2]document.StorageSpec{request.Container(f.Get("source")), request.Container(f.Get("destination"))}
	if err := doc.StrictErr(); err != nil {
		return err
	}
	for i := range places {
		if err := s.resolve(c, &places[i], endNames[i]); err != nil {
			return err
		}
	}
	r, err := s.create(c.Context(), c.User, places)
	if err != nil {
		return err
	}
	shown := show(c, r)
	return c.Created(shown.Href, shown)
}

func (s *Service) serveList(c *httpapi.Call) error {
	all, next, err := httpapi.List(c, s.shelf.List, show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, flowdoc.PipeList{Pipes: all, Next: next})
}

func (s *Service) servePipe(c *httpapi.Call) error {
	r, err := s.find(c.Context(), c.User, c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveClose(c *httpapi.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	if _, err := request.ReadStatus(body, flowdoc.PipeClosed); err != nil {
		return err
	}
	r, err := s.close(c.Context(), c.User, c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveDestroy(c *httpapi.Call) error {
	p, err := c.StrictQuery("KEEP")
	if err != nil {
		return err
	} else if p.Has("KEEP") && !strings.EqualFold(p.Get("KEEP"), "files") {
		return fault.New(fault.Invalid, "keep can only be files, which leaves the containers as they are")
	}
	if err := s.destroy(c.Context(), c.User, c.Ident(), p.Has("KEEP")); err != nil {
		return err
	}
	return c.ReplyEmpty(http.StatusNoContent)
}

func (s *Service) serveAnnounce(c *httpapi.Call) error {
	name, err := c.Field("name")
	if err != nil {
		return err
	}
	if err := s.announce(c.Context(), c.User, c.Ident(), name); err != nil {
		return err
	}
	return c.ReplyEmpty(http.StatusAccepted)
}

// largestRead is the most chunks in one reply.
const largestRead = 1000

func (s *Service) serveChunks(c *httpapi.Call) error {
	p, err := c.StrictQuery("STATE", "TIMEOUT", "LIMIT")
	patience, badTimeout := c.WaitTime("TIMEOUT")
	limit, badLimit := c.Limit(largestRead, largestRead)
	if err = cmp.Or(err, badTimeout, badLimit); err != nil {
		return err
	}
	chunks, err := s.read(c.Context(), c.User, c.Ident(), p.Get("STATE"), limit, patience)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, chunks)
}
