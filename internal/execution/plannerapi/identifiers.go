package plannerapi

import (
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Resolver looks identifiers up in a registry.
type Resolver interface {
	// Resolve returns a resource's URL for a standard or, with none, for its first. An unknown one is a fault.NotFound.
	Resolve(ctx context.Context, identifier, standard string) (string, error)
}

// resolver replaces the identifiers of one request by URLs.
type resolver struct {
	*API
	ctx     context.Context
	unknown []document.Reason
	err     error
}

// resolve returns a reason for each identifier that leads nowhere.
func (a *API) resolve(ctx context.Context, request *document.Request) ([]document.Reason, error) {
	r := resolver{API: a, ctx: ctx}
	if spec := request.Executable.Spec; spec != nil {
		r.file(&spec.Source, "executable.spec.notebook", true)
		r.file(&spec.Requirements, "executable.spec.requirements", true)
	}
	for i := range request.Resources.Storage {
		s, path := &request.Resources.Storage[i], planner.StoragePath(i)
		for n := range s.Spec.Files {
			r.file(&s.Spec.Files[n].URL, path+".files", false)
		}
		switch {
		case s.Type != document.VOSpaceStorage && s.Type != document.PersistentStorage:
			r.service(&s.Spec.Endpoint, path+".endpoint", "")
		case r.isOurs(s.Spec.Endpoint):
			s.Spec.Endpoint = ""
		default:
			r.service(&s.Spec.Endpoint, path+".endpoint", vos.NodesID)
			s.Spec.Endpoint = strings.TrimSuffix(s.Spec.Endpoint, "/nodes")
		}
	}
	for i := range request.Callouts {
		r.service(&request.Callouts[i].Spec.Endpoint, fmt.Sprintf("callouts[%d].spec.endpoint", i), "")
	}
	return r.unknown, r.err
}

func (r *resolver) isOurs(identifier string) bool {
	return strings.EqualFold(identifier, vos.ServiceOf(r.Service.Catalogue().Notebooks.Authority))
}

func (r *resolver) lookUp(identifier, standard string) (string, error) {
	if r.Registry == nil {
		return "", fault.New(fault.NotFound, "this planner has no registry to look %s up in", fault.Quote(identifier))
	}
	return r.Registry.Resolve(r.ctx, identifier, standard)
}

func (r *resolver) service(link *string, path, standard string) {
	if !document.IsIdentifier(*link) {
		return
	}
	switch found, err := r.lookUp(*link, standard); fault.CodeOf(err) {
	case "":
		*link = found
	case fault.NotFound:
		r.unknown = append(r.unknown, document.UnknownIdentifier.At(path, "%v", err))
	default:
		r.err = err
	}
}

// file turns a node's URI into the URL of its bytes, which must be public. With mayBeOurs, one in our own VOSpace stays as it is.
func (r *resolver) file(link *string, path string, mayBeOurs bool) {
	if !strings.HasPrefix(*link, vos.Scheme) {
		r.service(link, path, "")
		return
	}
	node, _ := vos.Parse(*link) // the request's reader has checked it
	authority := vos.Authority(*link)
	service := vos.ServiceOf(authority)
	if authority == "" || r.isOurs(service) {
		if !mayBeOurs {
			r.unknown = append(r.unknown, document.Unsupported.At(path, "is in your own VOSpace; mount it as persistent-storage"))
		}
	} else if files, err := r.lookUp(service, vos.FilesID); err == nil {
		*link = node.URL(files, nil)
	} else {
		r.service(&service, path, vos.SyncID)
		*link = service + "?" + url.Values{"TARGET": {*link}, "DIRECTION": {vos.Pull}, "PROTOCOL": {vos.HTTPSGet}, "REQUEST": {"redirect"}}.Encode()
	}
}
