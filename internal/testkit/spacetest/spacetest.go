// Package spacetest holds nothing but aliases, for the files that do not yet use package servertest.
package spacetest

import "github.com/execplan/execplan/internal/testkit/servertest"

// These constants have their homes in servertest.
const (
	Authority = servertest.SpaceAuthority
	Quota     = servertest.SpaceQuota
)

// Site has its home in servertest.
type Site = servertest.SpaceSite

// New has its home in servertest.
var New = servertest.NewWithVOSpace
