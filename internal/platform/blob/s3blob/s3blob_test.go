package s3blob_test

import (
	"crypto/rand"
	"strings"
	"testing"

	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/blob/blobtest"
	"github.com/execplan/execplan/internal/platform/blob/s3blob"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func TestConformanceOnMiniStack(t *testing.T) {
	testkit.Outside(t)
	config := emulator.ClientConfig(emulatortest.MiniStack(t))
	blobtest.Run(t, func(t *testing.T) blob.Store {
		name := strings.ToLower(rand.Text())
		testkit.Must(awss3.NewFromConfig(config).CreateBucket(t.Context(), &awss3.CreateBucketInput{Bucket: &name}))
		return s3blob.New(config, name)
	})
}
