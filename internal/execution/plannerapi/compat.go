package plannerapi

import (
	"net/http"

	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/identity"
)

// This file, and the last three fields of API, keep the benchmark in platform/store/dynamo compiling. Nothing else uses them.

// LocalUser is httpapi.LocalUser.
type LocalUser = httpapi.LocalUser

// Handler serves the routes of an API that has only Service, Log and Callers.
func (a *API) Handler() http.Handler {
	a.Booking = a.Service.Booking
	a.Control = a.Service.Control
	a.Server = &httpapi.Server{
		Callers:  a.Callers,
		UserRate: func(user identity.Identity) float64 { return a.Booking.Limits(user).Rate },
		Now:      a.Service.Now,
		Log:      a.Log,
	}
	return a.Server.Handler(a.Routes())
}
