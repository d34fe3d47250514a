// Package sitetest serves a planner with all that lies around its core, from a configuration, over a sandbox.
package sitetest

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/api"
	"github.com/execplan/execplan/internal/config"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/outbound"
	"github.com/execplan/execplan/internal/service"
	"github.com/execplan/execplan/internal/signin"
	"github.com/execplan/execplan/internal/site"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/sandbox"
)

// Site is one planner.
type Site struct {
	testkit.Caller
	site.Site
	Box *sandbox.Sandbox
	// Heard has every call that it got.
	Heard *testkit.Receiver
}

// New returns one that has a URL, and answers nothing until it is configured.
func New(t testing.TB) *Site {
	s := &Site{Box: sandbox.New(t), Heard: testkit.NewReceiver(t)}
	s.Caller = testkit.Caller{T: t, URL: s.Heard.URL}
	return s
}

// Configure starts it, or starts it again on the same store. It has testkit's pools, after the changes that adjust makes.
func (s *Site) Configure(text string, adjust ...func(*service.Config)) *Site {
	c, core := testkit.Must(config.Read([]byte(text))), s.Box.Config
	c.Catalogue.Pools = testkit.Catalogue().Pools
	core.Catalogue, core.Policy = c.Catalogue, c.Policy
	for _, change := range adjust {
		change(&core)
	}
	s.Box.Service = service.New(core)
	users := &api.API{Service: s.Box.Service, Log: core.Log, Callers: api.LocalUser{}, LongestWait: time.Millisecond, Site: document.SiteOf(s.URL)}
	if users.SignIn = signin.New(signin.Config{Issuers: c.SignIn.Issuers, Clock: core.Clock, Log: core.Log}); users.SignIn != nil {
		users.Callers = api.Anonymous{}
	}
	s.Site = site.Join(users, c, core, s.URL, outbound.Policy{Loopback: true}.Transport())
	s.Heard.Misbehave(users.Handler().ServeHTTP)
	return s
}

// NoPools is for Configure.
func NoPools(c *service.Config) { c.Catalogue.Pools = nil }

// Serve starts a server, and returns its URL.
func Serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	return server.URL
}
