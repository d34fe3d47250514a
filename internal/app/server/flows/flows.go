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
)

// Join builds them, and adds their monitors to an API that already has its registry.
// It returns their routes, and their queue, to which the home adds the nudges.
func Join(api *plannerapi.API, deputy inprocess.Impersonator, core service.Config, sandbox *script.Sandbox) ([]httpapi.Route, *background.Queue) {
	board := &background.Queue{Store: core.Store, Clock: core.Clock, Log: core.Log, Passes: map[string]background.Pass{}}
	pipes := pipe.New(board, deputy, core.Seal, api.ResolveVOSpace)
	stages := stage.New(board, deputy, core.Seal, pipes)
	workflows := workflow.New(board, deputy, core.Seal, core.Blobs, sandbox, workflow.Site{
		Registry:       api.Registry,
		SpaceAuthority: api.Booking.Catalogue().Notebooks.Authority,
		Retention:      api.Booking.Catalogue().Retention,
	})
	api.Monitors = append(api.Monitors, pipes, stages)
	return slices.Concat(pipes.Routes(), stages.Routes(), workflows.Routes()), board
}
