package pipe

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/api"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/request"
	"github.com/execplan/execplan/internal/yamldoc"
)

// Routes returns those of pipes.
func (s *Service) Routes() []api.Route {
	const get, post, one = http.MethodGet, http.MethodPost, "/pipes/{ident}"
	return []api.Route{
		api.NewRoute(post, "/pipes", api.Users, s.serveCreate), api.NewRoute(get, "/pipes", api.Users, s.serveList),
		api.NewRoute(get, one, api.Users, s.servePipe), api.NewRoute(post, one, api.Users, s.serveClose), api.NewRoute(http.MethodDelete, one, api.Users, s.serveDestroy),
		api.NewRoute(post, one+"/chunks", api.Movers, s.serveAnnounce), api.NewRoute(get, one+"/chunks", api.Movers, s.serveChunks),
	}
}

func show(c api.Call, r *record) document.Pipe {
	p := r.Body
	for i := range p.Ends {
		p.Ends[i].Endpoint = cmp.Or(p.Ends[i].Endpoint, c.Base()+document.SpaceRoot)
	}
	shown := document.Pipe{
		Ident: r.Ident, Href: c.Base() + "/pipes/" + r.Ident, Status: document.PipeOpen, Created: r.Created,
		Source: p.Ends[source], Destination: p.Ends[destination], Delivered: p.Delivered, Waiting: p.Waiting, Lost: p.Lost, Trouble: p.Trouble,
	}
	if p.Closed {
		shown.Status = document.PipeClosed
	}
	return shown
}

func (s *Service) serveCreate(c api.Call) error {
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

func (s *Service) serveList(c api.Call) error {
	all, next, err := api.List(c, s.shelf.List, show)
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, document.PipeList{Pipes: all, Next: next})
}

func (s *Service) servePipe(c api.Call) error {
	r, err := s.find(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveClose(c api.Call) error {
	if _, err := c.Status(document.PipeClosed); err != nil {
		return err
	}
	r, err := s.close(c.Context(), c.User(), c.Ident())
	if err != nil {
		return err
	}
	return c.Reply(http.StatusOK, show(c, r))
}

func (s *Service) serveDestroy(c api.Call) error {
	p, err := c.Query("KEEP")
	if err != nil {
		return err
	} else if p.Has("KEEP") && !strings.EqualFold(p.Get("KEEP"), "files") {
		return fault.New(fault.Invalid, "keep can only be files, which leaves the containers as they are")
	}
	return c.Done(http.StatusNoContent, s.destroy(c.Context(), c.User(), c.Ident(), p.Has("KEEP")))
}

func (s *Service) serveAnnounce(c api.Call) error {
	name, err := c.Field("name")
	if err != nil {
		return err
	}
	return c.Done(http.StatusAccepted, s.announce(c.Context(), c.User(), c.Ident(), name))
}

// largestRead is the most chunks in one reply.
const largestRead = 1000

func (s *Service) serveChunks(c api.Call) error {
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
