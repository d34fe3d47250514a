// Package service holds nothing but aliases, for the files that do not yet use the real names.
package service

import (
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// These types have their homes elsewhere.
type (
	Config        = coretest.Config
	Service       = coretest.Service
	SlotGoneError = booking.SlotGoneError
	Filter        = control.Filter
)

// These functions have their homes elsewhere.
var (
	New   = coretest.NewService
	Place = control.ListPosition
)
