// Package flows joins pipes, stages and workflows to an API. It is apart from package site, so that only the functions that need them link them.
package flows

import (
	"slices"

	"github.com/execplan/execplan/internal/errand"
	"github.com/execplan/execplan/internal/inproc"
	"github.com/execplan/execplan/internal/pipe"
	"github.com/execplan/execplan/internal/script"
	"github.com/execplan/execplan/internal/service"
	"github.com/execplan/execplan/internal/stage"
	"github.com/execplan/execplan/internal/workflow"
)

// Join adds their routes to the deputy's API, whose handler must not have been made yet. It returns their board, to which the home adds the nudges.
func Join(deputy inproc.Deputy, core service.Config, sandbox *script.Sandbox) *errand.Board {
	board := &errand.Board{Store: core.Store, Clock: core.Clock, Log: core.Log, Passes: map[string]errand.Pass{}}
	pipes := pipe.New(board, deputy, core.Seal)
	stages := stage.New(board, deputy, core.Seal, pipes)
	workflows := workflow.New(board, deputy, core.Seal, core.Blobs, sandbox)
	deputy.API.More = slices.Concat(deputy.API.More, pipes.Routes(), stages.Routes(), workflows.Routes())
	deputy.API.Monitors = append(deputy.API.Monitors, pipes, stages)
	return board
}
