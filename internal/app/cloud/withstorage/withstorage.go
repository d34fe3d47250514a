// Package withstorage adds the clients of users' storage to a function.
// It is a package of its own, so that the other functions do not link those clients.
package withstorage

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
)

// With returns a Builder that lets the core reach storage at other services, such as S3 buckets that requests name,
// and then calls build.
func With(build cloud.Builder) cloud.Builder {
	return func(h *cloud.Home) (lambda.Handler, error) {
		opener := location.Opener{Transport: h.Outbound().GuardedTransport()}
		h.Core.Storage = jobstorage.Service{Space: h.SpaceWithoutBlobs(), Open: opener.Open}
		return build(h)
	}
}
