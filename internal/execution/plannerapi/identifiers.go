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

// Resolver looks up IVOA identifiers in a registry. An identifier is an ivo:// URI that names a resource, such as a service.
type Resolver interface {
	// Resolve returns the URL at which a resource serves a standard. If standard is empty, it returns the resource's first URL,
	// leaving out those of VOSI. It returns a fault.NotFound for an unknown identifier, or if there is no such URL.
	Resolve(ctx context.Context, identifier, standard string) (string, error)
}

// anyStandard asks a Resolver for a resource's URL, whatever standard it serves.
const anyStandard = ""

// resolveIdentifiers replaces the identifiers in a request by URLs. It returns a reason for each identifier that it cannot replace.
func (a *API) resolveIdentifiers(ctx context.Context, asked *document.Request) ([]document.Reason, error) {
	resolver := requestResolver{api: a}

	if spec := asked.Executable.Spec; spec != nil {
		resolver.resolveFile(ctx, &spec.Source, "executable.spec.notebook")
		resolver.resolveFile(ctx, &spec.Requirements, "executable.spec.requirements")
	}
	for i := range asked.Resources.Storage {
		resolver.resolveStorage(ctx, &asked.Resources.Storage[i], planner.StoragePath(i))
	}
	for i := range asked.Callouts {
		resolver.resolveService(ctx, &asked.Callouts[i].Spec.Endpoint, fmt.Sprintf("callouts[%d].spec.endpoint", i), anyStandard)
	}
	return resolver.unresolved, resolver.err
}

// requestResolver replaces the identifiers of one request, and collects what goes wrong.
// Each of its methods changes a link in place, and takes the path of the link's field for its reasons,
// such as callouts[0].spec.endpoint.
type requestResolver struct {
	api        *API
	unresolved []document.Reason
	// err is a failure of the registry itself.
	err error
}

func (r *requestResolver) resolveStorage(ctx context.Context, storage *document.Storage, path string) {
	for i := range storage.Spec.Files {
		link := &storage.Spec.Files[i].URL
		if r.isOwnNode(*link) {
			reason := document.Unsupported.ReasonAt(path+".files", "is in your own VOSpace; mount it as persistent-storage")
			r.unresolved = append(r.unresolved, reason)
			continue
		}
		r.resolveFile(ctx, link, path+".files")
	}

	endpoint := &storage.Spec.Endpoint
	switch {
	case !isVOSpace(*storage):
		r.resolveService(ctx, endpoint, path+".endpoint", anyStandard)
	case r.isOwnVOSpace(*endpoint):
		*endpoint = "" // An empty endpoint means the planner's own VOSpace.
	default:
		// A registry lists the URL of a VOSpace's nodes, and the endpoint is that URL without "/nodes".
		r.resolveService(ctx, endpoint, path+".endpoint", vos.NodesID)
		*endpoint = strings.TrimSuffix(*endpoint, "/nodes")
	}
}

// resolveFile replaces an identifier by its URL. It replaces the URI of a node in another VOSpace by a URL that downloads the node,
// so that node must be public. It leaves the URI of a node in the planner's own VOSpace as it is.
// A node is a file or a folder in a VOSpace, and its URI starts with vos://.
func (r *requestResolver) resolveFile(ctx context.Context, link *string, path string) {
	if !strings.HasPrefix(*link, vos.Scheme) {
		r.resolveService(ctx, link, path, anyStandard)
		return
	}
	if r.isOwnNode(*link) {
		return
	}

	service := vos.ServiceOf(vos.Authority(*link))
	if filesURL, err := r.lookUp(ctx, service, vos.FilesID); err == nil {
		node, _ := vos.Parse(*link) // The URI was checked when the request was read.
		*link = node.URL(filesURL, nil)
		return
	}

	// A VOSpace that has no URL for files can still redirect to the bytes, through a synchronous transfer.
	// That is one GET whose parameters say: download (pull) this node over HTTPS, and answer with a redirect to its bytes.
	r.resolveService(ctx, &service, path, vos.SyncID)
	transfer := url.Values{
		"TARGET":    {*link},
		"DIRECTION": {vos.PullFromVOSpace},
		"PROTOCOL":  {vos.HTTPSGet},
		"REQUEST":   {"redirect"},
	}
	*link = service + "?" + transfer.Encode()
}

// resolveService replaces an identifier by the URL at which that resource serves a standard. It leaves any other link as it is.
func (r *requestResolver) resolveService(ctx context.Context, link *string, path, standard string) {
	if !document.IsRegistryIdentifier(*link) {
		return
	}

	found, err := r.lookUp(ctx, *link, standard)
	if fault.CodeOf(err) == fault.NotFound {
		r.unresolved = append(r.unresolved, document.UnknownIdentifier.ReasonAt(path, "%v", err))
		return
	}
	if err != nil {
		r.err = err
		return
	}
	*link = found
}

func (r *requestResolver) lookUp(ctx context.Context, identifier, standard string) (string, error) {
	if r.api.Registry == nil {
		return "", fault.New(fault.NotFound, "this planner has no registry to look %s up in", fault.Quote(identifier))
	}
	return r.api.Registry.Resolve(ctx, identifier, standard)
}

// isOwnVOSpace reports whether an identifier names the planner's own VOSpace.
func (r *requestResolver) isOwnVOSpace(identifier string) bool {
	// The authority is the name of this planner's VOSpace in a vos:// URI. It is stored under Notebooks, but applies to all jobs.
	own := vos.ServiceOf(r.api.Booking.Catalogue().Notebooks.Authority)
	return strings.EqualFold(identifier, own)
}

// isOwnNode reports whether a link is the URI of a node in the planner's own VOSpace.
// The authority is the part after vos:// that names the VOSpace. A URI without an authority means the planner's own.
func (r *requestResolver) isOwnNode(link string) bool {
	if !strings.HasPrefix(link, vos.Scheme) {
		return false
	}
	authority := vos.Authority(link)
	return authority == "" || r.isOwnVOSpace(vos.ServiceOf(authority))
}
