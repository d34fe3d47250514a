// Package portalfn is the portal function. It has all of the API within it, so a page takes one call of Lambda.
package portalfn

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/apigateway"
	"github.com/execplan/execplan/internal/app/cloud/flowsfn"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/portal"
)

// largestUpload leaves room under Lambda's limit on an event, once it is in base64.
const largestUpload = 4 << 20

// Build is the function's cloud.Builder. It needs the blob port.
func Build(h *cloud.Home) lambda.Handler {
	users, routes, _ := flowsfn.Site(h)
	pages := &portal.Portal{
		API:           users.Server,
		Name:          users.Booking.Catalogue().Name,
		Sessions:      service.New(h.Service).Sessions,
		Limits:        users.Booking.Limits,
		Routes:        routes,
		Outside:       h.Outbound().Transport(),
		LargestUpload: largestUpload,
		Log:           h.Service.Log,
	}
	return apigateway.Function{Handler: pages.Handler()}
}
