// Package flowtest holds nothing but aliases, for the files that do not yet use package servertest.
package flowtest

import "github.com/execplan/execplan/internal/testkit/servertest"

// These types have their homes in servertest.
type (
	Options = servertest.FlowOptions
	Site    = servertest.FlowSite
)

// These functions have their homes in servertest.
var (
	New   = servertest.NewWithFlows
	Homes = servertest.InBothHomes
)
