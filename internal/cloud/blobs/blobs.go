// Package blobs adds the bucket to a function that needs it.
package blobs

import (
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/execplan/execplan/internal/adapter/s3"
	"github.com/execplan/execplan/internal/cloud"
)

// With returns build, with the blob port filled in.
func With(build cloud.Builder) cloud.Builder {
	return func(h *cloud.Home) lambda.Handler {
		h.Service.Blobs = s3.New(h.AWS, h.Setting(cloud.BucketVariable))
		return build(h)
	}
}
