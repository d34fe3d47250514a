// Package httpapi is what all HTTP routes for users have in common: routing, sign-in, rate limits, parameters, paging,
// content negotiation and error replies. It knows nothing about what the routes do.
//
// A capability is a part of the planner with routes of its own, such as the VOSpace.
// It returns a list of Route values, each with a handler that takes a *Call and returns an error. A home passes
// the lists to Server.Handler. If a standard has its own format for errors, the capability mounts a Group instead.
//
// A request goes through these steps in order, and the first error becomes the reply:
//
//  1. Server.checkOrigin refuses requests that come from the pages of other websites.
//  2. The router finds the route for the method.
//  3. Server.admit finds out who is calling, and counts the call against their rate limit.
//  4. The route's handler runs.
package httpapi

import (
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/model/identity"
)

// PortalRoot is the path below which the portal serves its pages. Only its front page is elsewhere, at "/".
const PortalRoot = "/portal"

// Server holds the settings and the rate counters that all routes of one planner share. It must not be copied once it is in use.
type Server struct {
	// URL is where callers reach the planner. If it is empty, it is taken from the Host header of each request.
	URL string
	// MaxWait is the longest time for which a call may block.
	MaxWait time.Duration

	// SignIn checks credentials. It is nil if the planner has no sign-in.
	SignIn *signin.Verifier
	// Callers decides who may call without credentials.
	Callers Callers

	// UserRate returns how many calls a user may make in a minute.
	UserRate func(identity.Identity) float64
	// AddressRate is how many calls one network address may make in a minute without signing in.
	// It applies only if the planner has a sign-in.
	AddressRate float64

	Now func() time.Time
	Log *slog.Logger

	userCalls    ratelimit.Limiter
	addressCalls ratelimit.Limiter
}
