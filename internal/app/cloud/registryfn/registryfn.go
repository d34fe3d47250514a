// Package registryfn is the registry function. It serves the registry, and when the sweep comes it harvests, and probes upstreams.
package registryfn

import (
	"context"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/platform/background"
)

// sweepTimeout ends one sweep's work before the next begins.
const sweepTimeout = 50 * time.Second

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) lambda.Handler {
	users, site := h.Site()
	worker := background.Worker{Log: h.Service.Log, Periodic: site.PeriodicTasks()}
	return cloud.Swept(users.Server.Handler(users.Routes(), site.Routes), func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, sweepTimeout)
		defer cancel()
		return worker.Sweep(ctx)
	})
}
