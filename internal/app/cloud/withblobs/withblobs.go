// Package withblobs adds the bucket to a function. It is a package of its own, so that the other functions do not link the S3 client.
package withblobs

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/platform/blob/s3blob"
)

// With returns a Builder that sets the blob store, and then calls build.
func With(build cloud.Builder) cloud.Builder {
	return func(h *cloud.Home) (lambda.Handler, error) {
		h.Core.Blobs = s3blob.New(h.AWS, h.Variable(manifest.BucketVariable))
		return build(h)
	}
}
