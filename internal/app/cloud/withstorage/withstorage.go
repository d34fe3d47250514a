// Package withstorage adds the clients of users' storage to a function that needs them.
package withstorage

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
)

// With returns build, able to look at the locations that requests name.
func With(build cloud.Builder) cloud.Builder {
	return func(h *cloud.Home) lambda.Handler {
		h.Service.Storage = jobstorage.Keeper{Space: h.Space(), Open: location.Opener{Via: h.Outbound().Transport()}.Open}
		return build(h)
	}
}
