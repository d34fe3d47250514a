package servertest

import (
	"crypto/rand"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/execplan/execplan/internal/platform/blob/s3blob"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
)

// emulatedBucket is a bucket that one test has to itself, in an emulator of S3.
type emulatedBucket struct {
	t      testing.TB
	name   string
	config aws.Config
	client *s3.Client
}

func newEmulatedBucket(t testing.TB, s3URL string) emulatedBucket {
	bucket := emulatedBucket{t: t, name: strings.ToLower(rand.Text()), config: emulator.ClientConfig(s3URL)}
	bucket.client = s3.NewFromConfig(bucket.config, func(options *s3.Options) { options.UsePathStyle = true })
	testkit.Must(bucket.client.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: &bucket.name}))
	return bucket
}

func (b emulatedBucket) blobStore() s3blob.Bucket {
	return s3blob.New(b.config, b.name)
}

// countFiles returns the number of objects that hold files, plus the number of multipart uploads that have not ended.
func (b emulatedBucket) countFiles() int {
	ctx := b.t.Context()
	objects := testkit.Must(b.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &b.name, Prefix: new("files/")}))
	uploads := testkit.Must(b.client.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: &b.name}))
	return len(objects.Contents) + len(uploads.Uploads)
}
