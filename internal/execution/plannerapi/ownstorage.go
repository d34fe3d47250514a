package plannerapi

import (
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// In stored records, the planner's own VOSpace has no endpoint, and a user's area (their top folder) is written as document.Home.
// Only a call knows the planner's URL. So this file takes that URL out of requests, and puts it into replies.

// dropOwnEndpoints removes the endpoint from storage that is in the planner's own VOSpace, so that the job uses its owner's rights there.
// Storage with credentials of its own keeps its endpoint, and is reached as any other VOSpace is.
func dropOwnEndpoints(resources []document.Storage, baseURL string) {
	for i, storage := range resources {
		isOwn := isVOSpace(storage) && storage.Spec.Endpoint == baseURL+document.VOSpaceRoot
		if isOwn && storage.Spec.Keys == (document.StorageKeys{}) {
			resources[i].Spec.Endpoint = ""
		}
	}
}

func isVOSpace(storage document.Storage) bool {
	return storage.Type == document.PersistentStorage || storage.Type == document.VOSpaceStorage
}

// useOwnNodeURIs replaces URLs of files in the planner's own VOSpace by the URIs of their nodes, in the spec of a notebook.
// A user gets such a URL as the result of an earlier job.
// A node is a file or a folder in a VOSpace, and its URI starts with vos://.
func useOwnNodeURIs(spec *document.ExecutableSpec, baseURL string) {
	if spec == nil {
		return
	}
	spec.Source = ownNodeURI(spec.Source, baseURL)
	spec.Requirements = ownNodeURI(spec.Requirements, baseURL)
}

// ownNodeURI returns the URI of the node whose bytes are at link. It returns link if that is not in the planner's own VOSpace.
func ownNodeURI(link, baseURL string) string {
	path, isOwn := strings.CutPrefix(link, baseURL+document.VOSpaceRoot+"/files/")
	if !isOwn {
		return link
	}
	path, _, _ = strings.Cut(path, "?")

	// A URI with nothing between vos:// and the path names a node in the planner's own VOSpace.
	// Resolve checks the URI, and returns it in its usual form. Its first argument is the base for a relative link, which this is not.
	uri, err := notebook.Resolve("", vos.Scheme+"/"+path)
	if err != nil {
		return link
	}
	return uri
}

// addOwnEndpoints fills in the endpoint and the path by which the owner reaches storage in the planner's own VOSpace.
func addOwnEndpoints(resources []document.Storage, baseURL, owner string) {
	for i, storage := range resources {
		if storage.InLocalVOSpace() {
			resources[i].Spec.Endpoint = baseURL + document.VOSpaceRoot
			resources[i].Spec.Path = storage.ResolvePath(identity.Area(owner))
		}
	}
}

// ResolveVOSpace rewrites the endpoint of a place in a VOSpace, by the same rules as for a job's storage: an identifier
// becomes a URL, and the planner's own endpoint is removed. path is where the place is in the caller's document, for errors.
func (a *API) ResolveVOSpace(c *httpapi.Call, place *document.StorageSpec, path string) error {
	var asked document.Request
	asked.Resources.Storage = []document.Storage{{Type: document.VOSpaceStorage, Spec: *place}}

	unresolved, err := a.resolveIdentifiers(c.Context(), &asked)
	if err != nil {
		return err
	}
	if len(unresolved) > 0 {
		return fault.FromIssues(fault.Invalid, fault.Issue{Path: path + ".endpoint", Text: unresolved[0].Text})
	}

	dropOwnEndpoints(asked.Resources.Storage, c.BaseURL)
	*place = asked.Resources.Storage[0].Spec
	return nil
}
