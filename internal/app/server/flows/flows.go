// Package flows builds a server that has pipes, stages and workflows. Their work calls the rest of the planner within
// the process, so this server has every route for users, including those of the VOSpace.
//
// It is apart from package server, so that only the Lambda functions that need flows link them.
package flows

import (
	"errors"
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/app/server/files"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/pipe"
	"github.com/execplan/execplan/internal/flow/stage"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/vospace/fetch"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

// Server is the whole API for users.
type Server struct {
	*server.Server

	// Handler serves all its routes.
	Handler http.Handler
	VOSpace *vospaceapi.Service
	// Queue holds the work on pipes, stages and workflows. The home must give it to a background.Worker.
	Queue *background.Queue
}

// New builds a Server. Workflows run their scripts in the given sandbox.
func New(c *core.Core, options server.Options, scripts *script.Sandbox) (*Server, error) {
	if c.Blobs == nil {
		return nil, errors.New("workflows need a blob store")
	}
	base, err := server.New(c, options)
	if err != nil {
		return nil, err
	}

	// Pipes, stages and workflows call the planner through this mux. It must hold their own routes too,
	// so it is filled only at the end, once they have been built.
	mux := http.NewServeMux()
	// The impersonator makes those calls in the name of the user who owns the pipe, the stage or the workflow.
	impersonator := inprocess.Impersonator{
		Server:  base.API.Server,
		Routes:  mux,
		BaseURL: options.PublicURL,
		Outside: options.Outbound,
	}
	queue := &background.Queue{
		Store:     c.Store,
		Clock:     c.Clock,
		Log:       c.Log,
		Partition: collection.QueuePartition,
	}
	pipes := pipe.New(queue, impersonator, c.Seal, base.API.ResolveVOSpace)
	stages := stage.New(queue, impersonator, c.Seal, pipes)
	workflows := workflow.New(queue, impersonator, c.Seal, c.Blobs, scripts, workflow.Settings{
		Registry: base.API.Registry,
		// The catalogue keeps the authority of the planner's VOSpace among its settings for notebooks.
		SpaceAuthority: c.Catalogue.Notebooks.Authority,
		Retention:      c.Catalogue.Retention,
	})
	base.API.Monitors = append(base.API.Monitors, pipes, stages)
	base.OtherRoutes = slices.Concat(base.OtherRoutes, pipes.Routes(), stages.Routes(), workflows.Routes())

	mux.Handle("/", base.NewHandler())
	vospace := files.Mount(mux, base.API, options)
	return &Server{Server: base, Handler: mux, VOSpace: vospace, Queue: queue}, nil
}

// NewResidentWorker returns the worker for all background work of a home whose process keeps running.
// It also lets the VOSpace fetch files by URL, which only such a home can do. Call it once, before serving.
func (s *Server) NewResidentWorker() background.Worker {
	space := s.Options.Space
	fetcher := fetch.New(space, s.Options.Outbound, s.Core.Log)
	s.VOSpace.Fetcher = fetcher

	return background.Worker{
		Log:      s.Core.Log,
		Queues:   []*background.Queue{s.Queue, fetcher.Queue},
		Periodic: append(s.PeriodicTasks(), space.CleanupTask(background.SweepInterval)),
	}
}
