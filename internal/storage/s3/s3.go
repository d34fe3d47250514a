// Package s3 is the location for a prefix in a user's bucket, on any service that speaks the S3 protocol.
//
// Its client is configured from the user's request alone. It reads no environment variable, no file and no instance
// metadata, so the operator's own credentials can never be used on a user's location.
package s3

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/execplan/execplan/internal/model/document"
)

const (
	defaultRegion   = "us-east-1"
	defaultPartSize = 64 << 20
	// md5Metadata is the key of the metadata in which we keep the MD5 of an object that we upload in parts.
	// The ETag, which is S3's tag for the version of an object, is usually the object's MD5, but not for such an object.
	md5Metadata = "md5"
)

// Prefix is the objects of a bucket whose keys start with a path. It implements transfer.Source, Sink and Remover.
type Prefix struct {
	client    *s3.Client
	bucket    *string
	bucketURL string
	// path has no slash at either end. It is empty for the whole bucket.
	path string
	// PartSize is the size above which a file is uploaded in parts, and the size of those parts.
	// The parts of a huge file are larger, to stay within S3's limit on their number.
	PartSize int64
}

// New returns the prefix that a spec names. It makes no calls.
func New(transport http.RoundTripper, spec document.StorageSpec) *Prefix {
	region := cmp.Or(spec.Region, defaultRegion)
	options := s3.Options{
		Region:      region,
		Credentials: credentials(spec.Keys),
		Retryer:     aws.NopRetryer{}, // Package transfer does the retries.
		HTTPClient:  &http.Client{Transport: transport, CheckRedirect: refuseRedirect},

		// Many services that speak S3 do not know the newer checksums that the SDK adds by default.
		RequestChecksumCalculation:                aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:                aws.ResponseChecksumValidationWhenRequired,
		DisableLogOutputChecksumValidationSkipped: true,
	}
	endpoint := "https://s3." + region + ".amazonaws.com"
	if spec.Endpoint != "" {
		endpoint = spec.Endpoint
		options.BaseEndpoint = &spec.Endpoint
		options.UsePathStyle = true // The bucket's name goes in the URL's path, and not in the host name.
	}

	return &Prefix{
		client:    s3.New(options),
		bucket:    &spec.Bucket,
		bucketURL: endpoint + "/" + spec.Bucket,
		path:      spec.Path,
		PartSize:  defaultPartSize,
	}
}

func credentials(keys document.StorageKeys) aws.CredentialsProvider {
	if keys.Username == "" {
		return aws.AnonymousCredentials{}
	}
	return aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
		return aws.Credentials{AccessKeyID: keys.Username, SecretAccessKey: keys.Password, SessionToken: keys.Token}, nil
	})
}

func refuseRedirect(*http.Request, []*http.Request) error {
	return http.ErrUseLastResponse
}

// key returns the key of the object with a name relative to the prefix. For an empty name, it returns what all those keys
// start with: the path and a slash, or nothing for the whole bucket.
func (p *Prefix) key(name string) *string {
	return aws.String(strings.TrimPrefix(p.path+"/"+name, "/"))
}
