// Package flows joins pipes, stages and workflows to an API. It is apart from package site, so that only the functions that need them link them.
package flows

import (
	"slices"

	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/flow/pipe"
	"github.com/execplan/execplan/internal/flow/stage"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/platform/background"
)

// Join adds their routes to the deputy's API, whose handler must not have been made yet. It returns their board, to which the home adds the nudges.
func Join(deputy inprocess.Impersonator, core service.Config, sandbox *script.Sandbox) *background.Queue {
	board := &background.Queue{Store: core.Store, Clock: core.Clock, Log: core.Log, Passes: map[string]background.Pass{}}
	pipes := pipe.New(board, deputy, core.Seal)
	stages := stage.New(board, deputy, core.Seal, pipes)
	workflows := workflow.New(board, deputy, core.Seal, core.Blobs, sandbox)
	deputy.API.More = slices.Concat(deputy.API.More, pipes.Routes(), stages.Routes(), workflows.Routes())
	deputy.API.Monitors = append(deputy.API.Monitors, pipes, stages)
	return board
}
