// Package flowtest holds nothing but aliases, for the files that do not yet use package servertest.
package flowtest

import "github.com/execplan/execplan/internal/testkit/servertest"

// Options has its home in servertest.
type Options = servertest.FlowOptions

// New has its home in servertest.
var New = servertest.NewWithFlows
