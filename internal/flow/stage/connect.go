package stage

import (
	"context"
	"net/http"
	"net/url"
	"slices"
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

// The indexes of a pipe's ends in the result of Pipes.Keys.
const (
	sourceEnd = iota
	destinationEnd
)

const (
	// remotePipeTimeout limits one call to a pipe on another planner.
	remotePipeTimeout = time.Minute
	// maxEndpointBytes limits how much of a VOSpace's URL is put in pipeConnection.spaceService.
	maxEndpointBytes = 200
)

// connections has the clients of all services that a stage calls. They act as the stage's owner.
type connections struct {
	jobs   jobstep.Runner
	input  pipeConnection
	output pipeConnection
}

// serviceNames returns the names of the services, sorted and without repeats.
func (c connections) serviceNames() []string {
	names := []string{plannerService, c.input.pipeService, c.input.spaceService, c.output.pipeService, c.output.spaceService}
	slices.Sort(names)
	return slices.Compact(names)
}

// pipeConnection gives access to one of a stage's pipes, and to the container at the stage's end of that pipe.
// That container is the destination of the input pipe, or the source of the output pipe.
type pipeConnection struct {
	// pipe is the pipe as it was when the connection was made.
	pipe flowdoc.Pipe
	// planner calls the planner that has the pipe.
	planner *client.Client

	// space calls the VOSpace at the stage's end of the pipe. container is the path of the pipe's folder in that VOSpace.
	space     *vosclient.Client
	container vos.Path
	// spaceSpec has the endpoint and the credentials of the same VOSpace, for the request of a job.
	spaceSpec document.StorageSpec

	// pipeService and spaceService name the two services in errors and on the status page.
	pipeService  string
	spaceService string
}

// connect reads both pipes of a stage, and returns the clients that the stage needs.
func (s *Service) connect(ctx context.Context, record *stageRecord, stageSecrets secrets) (connections, error) {
	owner := record.Owner.Identity()
	clients, err := s.impersonator.For(ctx, owner)
	if err != nil {
		return connections{}, err
	}

	asOwner := connector{owner: owner, clients: clients, localPipes: s.pipes}
	input, err := asOwner.connectPipe(ctx, record.Body.Rule.Input, stageSecrets.Input, destinationEnd)
	if err != nil {
		return connections{}, err
	}
	output, err := asOwner.connectPipe(ctx, record.Body.Rule.Output, stageSecrets.Output, sourceEnd)
	if err != nil {
		return connections{}, err
	}

	jobs := jobstep.Runner{Planner: clients.Planner, Clock: s.stages.Clock}
	return connections{jobs: jobs, input: input, output: output}, nil
}

// connector connects to pipes as the owner of one stage.
type connector struct {
	owner      identity.Identity
	clients    inprocess.UserClients
	localPipes Pipes
}

// connectPipe reads a pipe, and connects to the VOSpace at one of the pipe's ends. endIndex is sourceEnd or destinationEnd.
// plannerKeys are the credentials for the planner that has the pipe. They are used only for a remote pipe.
func (c connector) connectPipe(
	ctx context.Context, link pipeLink, plannerKeys document.StorageKeys, endIndex int,
) (pipeConnection, error) {
	planner, pipeService := c.plannerOf(link, plannerKeys)
	pipe, err := client.Read[flowdoc.Pipe](ctx, planner, client.Route("pipes", link.Pipe))
	if err != nil {
		return pipeConnection{}, fromService(pipeService, err)
	}
	pipe.Ident = link.Pipe // Later calls use the ident that the owner gave, whatever another planner answers.
	end := pipe.Source
	if endIndex == destinationEnd {
		end = pipe.Destination
	}

	spaceSpec := document.StorageSpec{Endpoint: end.Endpoint}
	if link.isRemote() {
		spaceSpec.Keys = remoteSpaceKeys(link.Planner, plannerKeys, end.Endpoint)
	} else {
		pipeKeys, err := c.localPipes.Keys(ctx, c.owner, link.Pipe)
		if err != nil {
			return pipeConnection{}, err
		}
		spaceSpec.Keys = pipeKeys[endIndex]
	}

	spaceService := "VOSpace at " + fault.Truncate(end.Endpoint, maxEndpointBytes)
	isOwnSpace := end.Endpoint == c.clients.Planner.URL+document.VOSpaceRoot
	if isOwnSpace && spaceSpec.Keys == (document.StorageKeys{}) {
		spaceSpec.Endpoint = "" // An empty endpoint means this planner's VOSpace, called as the stage's owner.
		spaceService = "VOSpace"
	}

	container, err := vos.Parse(end.Path)
	if err != nil {
		return pipeConnection{}, fromService(pipeService, err)
	}
	return pipeConnection{
		pipe:         pipe,
		planner:      planner,
		space:        c.clients.Space(spaceSpec.Endpoint, spaceSpec.Keys),
		container:    container,
		spaceSpec:    spaceSpec,
		pipeService:  pipeService,
		spaceService: spaceService,
	}, nil
}

// plannerOf returns a client of the planner that has a pipe, and the value for pipeConnection.pipeService.
func (c connector) plannerOf(link pipeLink, keys document.StorageKeys) (planner *client.Client, service string) {
	if !link.isRemote() {
		return c.clients.Planner, "pipes"
	}

	transport := web.Client{Transport: c.clients.Outside, Sign: web.HeaderSigner(link.Planner, "Authorization", web.Authorization(keys))}
	planner = &client.Client{URL: link.Planner, HTTP: &http.Client{Transport: transport, Timeout: remotePipeTimeout}}
	return planner, "pipes at " + link.Planner
}

// remoteSpaceKeys returns the credentials for a VOSpace at an end of another planner's pipe. That planner does not
// reveal the credentials that the pipe itself uses. So a VOSpace with the same origin (scheme, host and port) as that planner
// gets plannerKeys, and any other VOSpace gets none.
func remoteSpaceKeys(plannerURL string, plannerKeys document.StorageKeys, spaceEndpoint string) document.StorageKeys {
	spaceURL, err := url.Parse(spaceEndpoint)
	if err != nil {
		return document.StorageKeys{}
	}
	if !web.SameOrigin(plannerURL, spaceURL) {
		return document.StorageKeys{}
	}
	return plannerKeys
}

// locationOf returns the location of a file or a folder in c.container, for the request of a job.
func (c pipeConnection) locationOf(name string) document.StorageSpec {
	location := c.spaceSpec
	location.Path = c.container.Join(name).String()
	return location
}

// announce tells the pipe that a chunk is ready. found is true if the pipe's source has the chunk,
// or if the chunk was delivered earlier and the destination still has it.
func (c pipeConnection) announce(ctx context.Context, name string) (found bool, err error) {
	err = c.planner.Announce(ctx, c.pipe.Ident, name)
	if vos.IsNotFound(faultName(err)) {
		return false, nil
	}
	if err != nil {
		return false, fromService(c.pipeService, err)
	}
	return true, nil
}

// close closes the pipe, unless it was already closed when the connection was made.
func (c pipeConnection) close(ctx context.Context) error {
	if c.pipe.Status == flowdoc.PipeClosed {
		return nil
	}
	_, err := client.SetStatus[flowdoc.Pipe](ctx, c.planner, client.Route("pipes", c.pipe.Ident), flowdoc.PipeClosed)
	if err != nil {
		return fromService(c.pipeService, err)
	}
	return nil
}
