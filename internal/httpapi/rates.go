package httpapi

import "github.com/execplan/execplan/internal/base/ratelimit"

// fileRateFactor is how many times higher the rate limit is on routes for files. Moving one file takes several calls.
const fileRateFactor = 50

// countForUser counts a call against the rate limit of its user.
func (s *Server) countForUser(c *Call) error {
	return s.count(c, &s.userCalls, c.User.User(), s.UserRate(c.User), "calls")
}

// countForAddress counts a call that has no user against the rate limit of its network address.
// A planner without sign-in has no such limit.
func (s *Server) countForAddress(c *Call) error {
	if s.SignIn == nil {
		return nil
	}
	network := ratelimit.NetworkOf(c.Request.RemoteAddr)
	return s.count(c, &s.addressCalls, network, s.AddressRate, "calls from one address without signing in")
}

// count counts one call of the user or network that key names, and returns an error if that makes more than rate calls in a minute.
// description is what the error calls the counted calls.
func (s *Server) count(c *Call, limiter *ratelimit.Limiter, key string, rate float64, description string) error {
	if isBackground(c.Context()) {
		return nil
	}
	// Calls for files are counted separately, so that a large copy does not lock its user out of the other routes.
	if c.forFiles {
		key = "files of " + key
		rate *= fileRateFactor
	}
	return limiter.Take(key, rate, description, s.Now())
}
