package workflow

import (
	"context"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

const (
	// ownFilesRoute is the route under which the planner serves the files of its own VOSpace.
	ownFilesRoute = document.VOSpaceRoot + "/files"
	// relayedPlacePrefix starts the place of a job's result that this planner relays from an upstream planner.
	// An upstream planner is another planner to which this one has passed the job.
	// The rest of the place is the result's route on this planner.
	relayedPlacePrefix = "planner:/"
)

// fileLocation says how to reach a file: at a URL, or else at a path in a VOSpace.
type fileLocation struct {
	// url is empty for a file in a VOSpace.
	url string
	// relayed says that the URL is one of this planner's routes, which only the owner may call; see relayedPlacePrefix.
	relayed bool

	// endpoint is the base URL of the VOSpace. It is empty for the planner's own VOSpace.
	endpoint string
	path     vos.Path
}

// inOwnVOSpace reports whether the file is in the planner's own VOSpace.
func (l fileLocation) inOwnVOSpace() bool {
	return l.url == "" && l.endpoint == ""
}

// locate turns the place of a script.File into a location. A place is the route of a relayed result, an HTTP or HTTPS URL,
// a vos:// URI, or a path in the planner's own VOSpace. A relative path starts in the workflow's folder.
func (a attempt) locate(place string) (fileLocation, error) {
	if route, isRelayed := strings.CutPrefix(place, relayedPlacePrefix); isRelayed {
		return fileLocation{url: a.run.clients.Planner.URL + "/" + route, relayed: true}, nil
	}
	if script.IsURL(place) {
		return fileLocation{url: place}, nil
	}
	if strings.HasPrefix(place, vos.Scheme) {
		return a.locateNode(place)
	}
	if place == "" || strings.Contains(place, "://") {
		return fileLocation{}, finalErrorf("%s is no file's place; give a path, an http or https URL, or a vos:// URI", fault.Quote(place))
	}

	path, err := a.run.folder.Resolve(place)
	if err != nil {
		return fileLocation{}, retry.Final(err)
	}
	return fileLocation{path: path}, nil
}

// locateNode returns the location of the node, which is a file or a folder in a VOSpace, that a vos:// URI names.
func (a attempt) locateNode(uri string) (fileLocation, error) {
	endpoint, err := a.resolveVOSpace(vos.Authority(uri))
	if err != nil {
		return fileLocation{}, err
	}
	path, err := vos.Parse(uri)
	if err != nil {
		return fileLocation{}, retry.Final(err)
	}
	return fileLocation{endpoint: endpoint, path: path}, nil
}

// resolveVOSpace returns the endpoint of a VOSpace. authority is the part of a vos:// URI that names the VOSpace.
// The endpoint is empty for the planner's own VOSpace.
func (a attempt) resolveVOSpace(authority string) (endpoint string, err error) {
	identifier := vos.ServiceOf(authority)
	ownIdentifier := vos.ServiceOf(a.run.service.settings.SpaceAuthority)
	if authority == "" || strings.EqualFold(identifier, ownIdentifier) {
		return "", nil
	}

	// The registry has a URL for each part of a VOSpace's API. The part that describes nodes is at ENDPOINT/nodes.
	nodesURL, err := a.resolve(identifier, vos.NodesID)
	if err != nil {
		return "", err
	}
	return strings.TrimSuffix(nodesURL, "/nodes"), nil
}

// fileOfResult returns a job's result as a file. If this planner serves the result, the file's place leaves out
// the planner's URL, so that the place stays valid if that URL changes.
func (a attempt) fileOfResult(result document.Result) script.File {
	name := script.FileAt(result.ID).Name
	plannerURL := a.run.clients.Planner.URL

	if rest, isOwn := strings.CutPrefix(result.Href, plannerURL+ownFilesRoute+"/"); isOwn {
		escapedPath, _, _ := strings.Cut(rest, "?")
		path, _ := url.PathUnescape(escapedPath) // This cannot fail, because the planner itself escaped the path.
		return script.File{Name: name, Place: "/" + path}
	}
	if route, isRelayed := strings.CutPrefix(result.Href, plannerURL+"/"); isRelayed {
		return script.File{Name: name, Place: relayedPlacePrefix + route}
	}
	return script.File{Name: name, Place: result.Href}
}

// spaceOf returns a client of the VOSpace that a location is in.
func (a attempt) spaceOf(location fileLocation) *vosclient.Client {
	return a.run.clients.Space(location.endpoint, document.StorageKeys{})
}

// open opens the file at a location. It sends the owner's identity to a URL only if the URL is that of a relayed result.
func (a attempt) open(ctx context.Context, location fileLocation, resume transfer.Resume) (transfer.Content, error) {
	switch {
	case location.relayed:
		return a.run.clients.Planner.ResultOpener().Open(ctx, transfer.File{Replicas: []string{location.url}}, resume)
	case location.url != "":
		return web.Client{Transport: a.run.clients.Outside}.Get(ctx, location.url, resume)
	default:
		return a.spaceOf(location).Open(ctx, location.path, resume)
	}
}

// checkExists checks that a URL can be opened, or that a VOSpace has a node at the path.
func (a attempt) checkExists(location fileLocation) error {
	if location.url == "" {
		_, err := a.spaceOf(location).Stat(a.ctx, location.path)
		return err
	}

	content, err := a.open(a.ctx, location, transfer.Resume{})
	if err != nil {
		return err
	}
	return content.Close()
}
