package pipe

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// Routes returns those of pipes.
func (s *Service) Routes() []plannerapi.Route {
	const get, post, one = http.MethodGet, http.MethodPost, "/pipes/{ident}"
	return []plannerapi.Route{
		plannerapi.NewRoute(post, "/pipes", plannerapi.Users, s.serveCreate), plannerapi.NewRoute(get, "/pipes", plannerapi.Users, s.serveList),
		plannerapi.NewRoute(get, one, plannerapi.Users, s.servePipe), plannerapi.NewRoute(post, one, plannerapi.Users, s.serveClose), plannerapi.NewRoute(http.MethodDelete, one, plannerapi.Users, s.serveDestroy),
		plannerapi.NewRoute(post, one+"/chunks", plannerapi.Movers, s.serveAnnounce), plannerapi.NewRoute(get, one+"/chunks", plannerapi.Movers, s.serveChunks),
	}
}

func show(c plannerapi.Call, r *record) flowdoc.Pipe {
	p := r.Body
	for i := range p.Ends {
		p.Ends[i].Endpoint = cmp.Or(p.Ends[i].Endpoint, c.Base()+document.SpaceRoot)
	}
	shown := flowdoc.Pipe{
		Ident: r.Ident, Href: c.Base() + "/pipes/" + r.Ident, Status: flowdoc.PipeOpen, Created: r.Created,
		Source: p.Ends[source], Destination: p.Ends[destination], Delivered: p.Delivered, Waiting: p.Waiting, Lost: p.Lost, Trouble: p.Trouble,
	}
	if p.Closed {
		shown.Status = flowdoc.PipeClosed
	}
	return shown
}

func (s *Service) serveCreate(c plannerapi.Call) error {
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
		if err := c.Locate(&places[i], endNames[i]); err != nil {
			return err
		}
	}
	r, err := s.create(c.Context(), c.User(), places)
	if err != nil {
		return err
	}
	shown := show(c, r)
	return c.Created(shown.Href, shown)
}

func (s *Service) serveList(c plannerapi.Call) error {
	all, next, err := plannerapi.List(c, s.shelf.List, show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, flowdoc.PipeList{Pipes: all, Next: next})
}

func (s *Service) servePipe(c plannerapi.Call) error {
	r, err := s.find(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveClose(c plannerapi.Call) error {
	if _, err := c.Status(flowdoc.PipeClosed); err != nil {
		return err
	}
	r, err := s.close(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveDestroy(c plannerapi.Call) error {
	p, err := c.Query("KEEP")
	if err != nil {
		return err
	} else if p.Has("KEEP") && !strings.EqualFold(p.Get("KEEP"), "files") {
		return fault.New(fault.Invalid, "keep can only be files, which leaves the containers as they are")
	}
	return c.Done(http.StatusNoContent, s.destroy(c.Context(), c.User(), c.Ident(), p.Has("KEEP")))
}

func (s *Service) serveAnnounce(c plannerapi.Call) error {
	name, err := c.Field("name")
	if err != nil {
		return err
	}
	return c.Done(http.StatusAccepted, s.announce(c.Context(), c.User(), c.Ident(), name))
}

// largestRead is the most chunks in one reply.
const largestRead = 1000

func (s *Service) serveChunks(c plannerapi.Call) error {
	p, err := c.Query("STATE", "TIMEOUT", "LIMIT")
	patience, badTimeout := c.Patience("TIMEOUT")
	limit, badLimit := c.Limit(largestRead, largestRead)
	if err = cmp.Or(err, badTimeout, badLimit); err != nil {
		return err
	}
	chunks, err := s.read(c.Context(), c.User(), c.Ident(), p.Get("STATE"), limit, patience)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, chunks)
}
