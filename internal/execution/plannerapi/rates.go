package plannerapi

import (
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/execution/quota"
)

// countStranger counts a call that is nobody's against its address.
func (a *API) countStranger(c *call) error {
	if a.SignIn == nil {
		return nil
	}
	return a.count(c, &a.strangers, ratelimit.Network(c.RemoteAddr), quota.DefaultRate, "calls from one address without signing in")
}

// fileRate is how many times their rate someone may call for files, of which each takes several calls.
const fileRate = 50

// count keeps the calls for files apart, so that a large copy does not lock its user out of their jobs.
func (a *API) count(c *call, among *ratelimit.Limiter, who string, rate float64, what string) error {
	if c.Context().Value(backgroundKey{}) != nil {
		return nil
	} else if c.forFiles {
		who, rate = "files of "+who, rate*fileRate
	}
	return among.Take(who, rate, what, a.Service.Now())
}
