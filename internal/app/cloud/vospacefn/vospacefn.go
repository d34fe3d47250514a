// Package vospacefn is the vospace function. It serves the VOSpace to users and agents, and cleans it up at each sweep event.
package vospacefn

import (
	"net/http"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/app/server/files"
	"github.com/execplan/execplan/internal/platform/background"
)

// cleanupTimeLimit is how long one sweep may keep starting clean-up tasks.
// It leaves room under the function's time-out for the clean-up tasks that are under way.
const cleanupTimeLimit = 20 * time.Second

// Build is the function's cloud.Builder. It needs the blob store.
func Build(h *cloud.Home) (lambda.Handler, error) {
	c, err := core.New(h.Core)
	if err != nil {
		return nil, err
	}

	// The routes of the API are not served here. The API is built only to give the VOSpace its sign-in and its quotas.
	options := h.ServerOptions()
	api, err := server.NewAPI(c, options)
	if err != nil {
		return nil, err
	}
	reports, err := c.NewReports()
	if err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	vospace := files.Mount(mux, api, options)
	vospace.MountForAgents(mux, options.PublicURL, reports.Admit)

	cleanup := options.Space.CleanupTask(cleanupTimeLimit)
	worker := background.Worker{Log: c.Log, Periodic: []background.Periodic{cleanup}}
	return cloud.WithSweep(mux, worker.Sweep), nil
}
