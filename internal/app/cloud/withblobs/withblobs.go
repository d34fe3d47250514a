// Package withblobs adds the bucket to a function that needs it.
package withblobs

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/platform/blob/s3blob"
)

// With returns build, with the blob port filled in.
func With(build cloud.Builder) cloud.Builder {
	return func(h *cloud.Home) lambda.Handler {
		h.Service.Blobs = s3blob.New(h.AWS, h.Setting(manifest.BucketVariable))
		return build(h)
	}
}
