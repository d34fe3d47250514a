package stage

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// surroundings are the services of a stage.
type surroundings struct {
	desk          jobstep.Runner
	input, output side
}

// side is a pipe, with the container at the stage's end of it.
type side struct {
	flowdoc.Pipe
	service *client.Client
	space   *vosclient.Client
	place   document.StorageSpec
	folder  vos.Path
	// pipes and files are the names of the two services.
	pipes, files string
}

const plannerService = "planner"

// serviceError says which service an error came from.
type serviceError struct {
	service string
	error
}

func (e *serviceError) Error() string { return e.service + ": " + e.error.Error() }
func (e *serviceError) Unwrap() error { return e.error }

func blame(service string, err error) error {
	if err == nil {
		return nil
	}
	return &serviceError{service, err}
}

// faultOf returns the name that a pipe service gave to its refusal.
func faultOf(err error) vos.FaultName {
	if refused, ok := errors.AsType[*client.ProblemError](err); ok {
		return vos.FaultName(refused.Fault)
	}
	return ""
}

// refusal is for the call that makes a stage whose pipes cannot be read.
func refusal(err error) error {
	if errors.As(err, new(*client.UnreachableError)) {
		return fault.New(fault.Unavailable, "%v", err)
	} else if errors.As(err, new(*serviceError)) {
		return fault.New(fault.Invalid, "%v", err)
	}
	return err
}

func (s *Service) connect(ctx context.Context, r *record, hidden secrets) (around surroundings, _ error) {
	acting, err := s.deputy.For(ctx, r.Owner.Identity())
	if err != nil {
		return around, err
	}
	around.desk = jobstep.Runner{Planner: acting.Planner, Clock: s.shelf.Clock}
	if around.input, err = s.sideOf(ctx, acting, r.Owner.Identity(), r.Body.Rule.Input, hidden.Input, true); err != nil {
		return around, err
	}
	around.output, err = s.sideOf(ctx, acting, r.Owner.Identity(), r.Body.Rule.Output, hidden.Output, false)
	return around, err
}

// sideOf gives a VOSpace the credentials that its pipe has for it. Those of another planner's pipe we cannot
// know, so that gets the ones for the planner, if it is of the same origin.
func (s *Service) sideOf(ctx context.Context, acting inprocess.UserClients, who identity.Identity, l link, keys document.StorageKeys, reads bool) (d side, err error) {
	d.service, d.pipes = acting.Planner, "pipes"
	if l.Planner != "" {
		sign := web.Client{Via: acting.Outside, Sign: web.Header(l.Planner, "Authorization", web.Authorization(keys))}
		d.service, d.pipes = &client.Client{URL: l.Planner, HTTP: &http.Client{Transport: sign, Timeout: time.Minute}}, "pipes at "+l.Planner
	}
	if d.Pipe, err = client.Read[flowdoc.Pipe](ctx, d.service, client.Route("pipes", l.Pipe)); err != nil {
		return d, blame(d.pipes, err)
	}
	end, index := d.Source, 0
	if d.Ident = l.Pipe; reads {
		end, index = d.Destination, 1
	}
	if l.Planner == "" {
		both, err := s.pipes.Keys(ctx, who, l.Pipe)
		if keys = both[index]; err != nil {
			return d, err
		}
	} else if u, err := url.Parse(end.Endpoint); err != nil || !web.SameOrigin(l.Planner, u) {
		keys = document.StorageKeys{}
	}
	d.place, d.files = document.StorageSpec{Endpoint: end.Endpoint, Keys: keys}, "VOSpace at "+fault.Clip(end.Endpoint, 200)
	if end.Endpoint == acting.Planner.URL+document.SpaceRoot && keys == (document.StorageKeys{}) {
		d.place.Endpoint, d.files = "", "VOSpace"
	}
	d.space = acting.Space(d.place.Endpoint, keys)
	d.folder, err = vos.Parse(end.Path)
	return d, blame(d.pipes, err)
}

// at returns the place of a node in its container.
func (d side) at(name string) document.StorageSpec {
	d.place.Path = d.folder.Join(name).String()
	return d.place
}

// announce reports whether the pipe has the chunk, at either end.
func (d side) announce(ctx context.Context, name string) (there bool, _ error) {
	err := d.service.Announce(ctx, d.Ident, name)
	if vos.Missing(faultOf(err)) {
		return false, nil
	}
	return err == nil, blame(d.pipes, err)
}
