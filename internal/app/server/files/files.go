// Package files builds the routes of the planner's own VOSpace.
// It is apart from package server, so that only the Lambda functions that serve files link them.
package files

import (
	"net/http"

	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
)

// Mount builds the VOSpace, and adds its routes for users to mux. The sign-in and the users' quotas come from api.
// A home that serves agents also calls MountForAgents on the result.
func Mount(mux *http.ServeMux, api *plannerapi.API, options server.Options) *vospaceapi.Service {
	service := &vospaceapi.Service{
		Space:           options.Space,
		Authority:       options.Settings.SpaceAuthority(),
		MaxListingBytes: options.Limits.MaxListingBytes,
		Log:             api.Server.Log,
	}
	quotaOf := func(user identity.Identity) int64 { return api.Booking.Limits(user).StorageBytes() }
	service.MountForUsers(mux, api.Server, quotaOf)
	return service
}
