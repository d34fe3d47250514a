// Package servertest serves a planner in the test's own process. It builds the planner with package server, as every
// home does, on the core of package coretest. There are three kinds:
//
//   - New serves offers, jobs, the registry and the federation, on a clock that the test moves.
//   - NewWithVOSpace serves offers, jobs and the VOSpace, also on a clock that the test moves.
//   - NewWithFlows serves the whole API, on the real clock, and does its background work.
package servertest

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

const (
	// shortWait makes a call that waits for a change return almost at once.
	shortWait       = time.Millisecond
	maxListingBytes = 2 << 20
)

// Site is a planner with its registry and its federation, together with a client that calls the planner.
type Site struct {
	apitest.Caller
	// Server is nil until Configure has been called.
	*server.Server

	Sandbox *coretest.Sandbox
	// Front is the HTTP server in front of the planner. It records every call.
	Front *apitest.Receiver
}

// New returns a Site that has a URL, and serves no planner until Configure is called.
// So the configurations of several Sites can name each other.
func New(t testing.TB) *Site {
	s := &Site{Sandbox: coretest.New(t), Front: apitest.NewReceiver(t)}
	s.Caller = apitest.Caller{T: t, URL: s.Front.URL}
	return s
}

// Configure starts the planner with the given configuration file, or starts it again on the same store.
// The planner has testkit's pools. Each adjust function may change what its core is built from.
func (s *Site) Configure(text string, adjust ...func(*coretest.Config)) *Site {
	settings := testkit.Must(config.Read([]byte(text)))

	coreConfig := s.Sandbox.Config
	coreConfig.Policy = settings.Policy
	coreConfig.Catalogue = settings.Catalogue
	coreConfig.Catalogue.Pools = testkit.Catalogue().Pools
	for _, change := range adjust {
		change(&coreConfig)
	}
	s.Sandbox.Service = coretest.NewService(coreConfig)

	s.Server = testkit.Must(server.New(s.Sandbox.Core, serverOptions(s.Sandbox, settings, s.URL)))
	s.Front.SetHandler(s.NewHandler().ServeHTTP)
	return s
}

// serverOptions returns the options of a planner on one machine that listens at url.
func serverOptions(sandbox *coretest.Sandbox, settings config.Config, url string) server.Options {
	c := sandbox.Core
	signIn := signin.New(signin.Config{Issuers: settings.SignIn.Issuers, Clock: c.Clock, Log: c.Log})
	return server.Options{
		Settings:  settings,
		PublicURL: url,
		Site:      document.SiteID(url),
		SignIn:    signIn,
		Callers:   server.LocalCallers(signIn),
		Outbound:  coretest.LoopbackTransport(),
		Space:     sandbox.Space,
		Limits:    server.Limits{MaxWait: shortWait, MaxListingBytes: maxListingBytes},
	}
}

// NoPools is an adjust function that leaves a planner without pools, so that only its upstreams can make offers.
func NoPools(c *coretest.Config) {
	c.Catalogue.Pools = nil
}

// Serve serves a handler until the test ends, and returns its URL.
func Serve(t testing.TB, handler http.HandlerFunc) string {
	listening := httptest.NewServer(handler)
	t.Cleanup(func() {
		listening.CloseClientConnections()
		listening.Close()
	})
	return listening.URL
}
