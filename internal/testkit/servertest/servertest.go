// Package servertest serves a planner with all that lies around its core, from a configuration, over a sandbox.
package servertest

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// Site is one planner.
type Site struct {
	apitest.Caller
	server.Site
	Box *coretest.Sandbox
	// Heard has every call that it got.
	Heard *apitest.Receiver
}

// New returns one that has a URL, and answers nothing until it is configured.
func New(t testing.TB) *Site {
	s := &Site{Box: coretest.New(t), Heard: apitest.NewReceiver(t)}
	s.Caller = apitest.Caller{T: t, URL: s.Heard.URL}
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
	front := &httpapi.Server{Callers: httpapi.LocalUser{}, MaxWait: time.Millisecond, Log: core.Log}
	front.SignIn = signin.New(signin.Config{Issuers: c.SignIn.Issuers, Clock: core.Clock, Log: core.Log})
	if front.SignIn != nil {
		front.Callers = httpapi.Anonymous{}
	}
	users := server.NewAPI(s.Box.Service, front)
	users.Site = document.SiteOf(s.URL)
	s.Site = server.Join(users, c, core, s.URL, outbound.Policy{Loopback: true}.Transport())
	s.Heard.Misbehave(front.Handler(users.Routes(), s.Routes).ServeHTTP)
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
