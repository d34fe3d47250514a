package httpapi

import (
	"context"

	"github.com/execplan/execplan/internal/model/identity"
)

// internalCaller is what another part of the planner knows about the caller for whom it makes a request.
// It travels in the request's context, so it cannot come from the network.
type internalCaller struct {
	user    *identity.Identity
	baseURL string
}

type (
	internalCallerKey struct{}
	backgroundKey     struct{}
)

// OnBehalf returns the context for a request that one part of the planner, such as the portal, sends to the routes for a caller.
// baseURL is the planner's URL as that caller knows it.
// If user is not nil, the request needs no credentials, so the code that calls OnBehalf must have identified that user.
func OnBehalf(ctx context.Context, user *identity.Identity, baseURL string) context.Context {
	return context.WithValue(ctx, internalCallerKey{}, internalCaller{user: user, baseURL: baseURL})
}

// InBackground returns the context for a request that the planner makes as background work. No rate limit counts such a request.
func InBackground(ctx context.Context) context.Context {
	return context.WithValue(ctx, backgroundKey{}, true)
}

func isBackground(ctx context.Context) bool {
	return ctx.Value(backgroundKey{}) != nil
}
