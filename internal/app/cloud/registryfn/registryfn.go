// Package registryfn is the registry function. It serves the registry, and when the sweep comes it harvests, and probes upstreams.
package registryfn

import (
	"context"
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/app/cloud"
)

// patience ends one sweep's work before the next begins.
const patience = 50 * time.Second

// Build is the function's cloud.Builder.
func Build(h *cloud.Home) lambda.Handler {
	users, site := h.Site()
	return cloud.Swept(users.Server.Handler(users.Routes(), site.Routes), func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		var group errgroup.Group
		for _, chore := range site.Chores() {
			group.Go(func() error { return chore(ctx) })
		}
		return group.Wait()
	})
}
