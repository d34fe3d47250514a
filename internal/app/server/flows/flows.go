// Package flows joins pipes, stages and workflows to an API. It is apart from package site, so that only the functions that need them link them.
package flows

import (
	"slices"

	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/flow/pipe"
	"github.com/execplan/execplan/internal/flow/stage"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
)

// Join builds them, and adds their monitors to an API that already has its registry.
// It returns their routes, and their queue, which the home must give to its background.Worker.
func Join(api *plannerapi.API, deputy inprocess.Impersonator, core service.Config, sandbox *script.Sandbox) ([]httpapi.Route, *background.Queue) {
	queue := &background.Queue{Store: core.Store, Clock: core.Clock, Log: core.Log, Partition: collection.QueuePartition}
	pipes := pipe.New(queue, deputy, core.Seal, api.ResolveVOSpace)
	stages := stage.New(queue, deputy, core.Seal, pipes)
	workflows := workflow.New(queue, deputy, core.Seal, core.Blobs, sandbox, workflow.Site{
		Registry:       api.Registry,
		SpaceAuthority: api.Booking.Catalogue().Notebooks.Authority,
		Retention:      api.Booking.Catalogue().Retention,
	})
	api.Monitors = append(api.Monitors, pipes, stages)
	return slices.Concat(pipes.Routes(), stages.Routes(), workflows.Routes()), queue
}
