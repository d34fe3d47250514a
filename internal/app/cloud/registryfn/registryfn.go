// Package registryfn is the registry function. It serves the registry's routes.
// At each sweep event, which comes once a minute, it also copies the records of other registries if that is due,
// and checks whether failing upstream planners answer again.
package registryfn

import (
	"context"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/platform/background"
)

// sweepTimeout ends one sweep's work before the next sweep begins.
const sweepTimeout = 50 * time.Second

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) (lambda.Handler, error) {
	s, err := h.NewServer()
	if err != nil {
		return nil, err
	}

	worker := background.Worker{Log: h.Core.Log, Periodic: s.PeriodicTasks()}
	sweep := func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, sweepTimeout)
		defer cancel()
		return worker.Sweep(ctx)
	}
	return cloud.WithSweep(s.NewHandler(), sweep), nil
}
