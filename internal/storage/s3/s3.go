// Package s3 is a prefix of a user's bucket, on any service that speaks S3.
//
// Its client is made from the request alone. It reads no environment, no file and no
// instance metadata, so the operator's own credentials cannot reach a user's location.
package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Prefix implements transfer.Source, Sink and Remover.
type Prefix struct {
	client *s3.Client
	bucket *string
	// path has no slash at either end. url is that of the bucket.
	path, url string
	// PartSize is the least size of the parts in which a larger file is stored.
	PartSize int64
}

// New returns the prefix of a spec.
func New(via http.RoundTripper, spec document.StorageSpec) *Prefix {
	options := s3.Options{
		Region: cmp.Or(spec.Region, "us-east-1"), Credentials: aws.AnonymousCredentials{}, Retryer: aws.NopRetryer{},
		HTTPClient: &http.Client{Transport: via, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
		// Many services that speak S3 do not know the newer checksums that the SDK would add.
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired, ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
		DisableLogOutputChecksumValidationSkipped: true,
	}
	if keys := spec.Keys; keys.Username != "" {
		options.Credentials = aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: keys.Username, SecretAccessKey: keys.Password, SessionToken: keys.Token}, nil
		})
	}
	if spec.Endpoint != "" {
		options.BaseEndpoint, options.UsePathStyle = &spec.Endpoint, true
	}
	address := cmp.Or(spec.Endpoint, "https://s3."+options.Region+".amazonaws.com") + "/" + spec.Bucket
	return &Prefix{client: s3.New(options), bucket: &spec.Bucket, path: spec.Path, url: address, PartSize: 64 << 20}
}

func (p *Prefix) key(name string) *string { return new(strings.TrimPrefix(p.path+"/"+name, "/")) }

// plainly returns an error without the SDK's wrapping, and marks it if it is final.
func plainly(err error) error {
	reply, answered := errors.AsType[*smithyhttp.ResponseError](err)
	switch {
	case err == nil:
		return nil
	case !answered || reply.HTTPStatusCode() == 0:
		return web.Unsent(err)
	case reply.HTTPStatusCode() < http.StatusMultipleChoices:
		return fmt.Errorf("the reply is not S3's: %w", reply.Err)
	}
	refusal := &web.StatusError{Status: reply.HTTPStatusCode()}
	said, ok := errors.AsType[smithy.APIError](err)
	if ok {
		refusal.Said = strings.TrimSuffix(said.ErrorCode()+": "+fault.Clip(said.ErrorMessage(), 200), ": ")
	}
	if region := reply.Response.Header.Get("X-Amz-Bucket-Region"); region != "" && refusal.Status < http.StatusUnauthorized {
		refusal.Said += " (the bucket's region is " + region + ")"
	}
	if web.Passing(refusal.Status) || ok && (said.ErrorCode() == "BadDigest" || said.ErrorCode() == "RequestTimeout") {
		return refusal
	}
	return retry.Final(refusal)
}

// Reach implements transfer.Lister. A prefix is no folder, so none is ever missing.
func (p *Prefix) Reach(ctx context.Context) (missing int, _ error) {
	_, err := p.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: p.bucket, Prefix: p.key(""), MaxKeys: aws.Int32(1)})
	return 0, plainly(err)
}

// List implements transfer.Lister. A path under which there is nothing may be the key of one object.
func (p *Prefix) List(ctx context.Context) (files []transfer.File, _ error) {
	exists := p.path == ""
	in := &s3.ListObjectsV2Input{Bucket: p.bucket, Prefix: p.key(""), EncodingType: types.EncodingTypeUrl} // XML cannot carry every key
	for pages := s3.NewListObjectsV2Paginator(p.client, in, func(o *s3.ListObjectsV2PaginatorOptions) { o.StopOnDuplicateToken = true }); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return files, plainly(err)
		}
		for _, object := range page.Contents {
			name, folder := strings.CutSuffix(strings.TrimPrefix(decodeKey(object, page.EncodingType), *in.Prefix), "/")
			if exists = true; name != "" {
				files = append(files, transfer.File{Name: name, Folder: folder, Size: aws.ToInt64(object.Size), Tag: aws.ToString(object.ETag)})
			}
		}
		if len(files) > document.MaxFiles {
			return files, transfer.ErrTooMany
		}
	}
	if exists {
		return files, nil
	}
	object, err := p.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: p.bucket, Key: &p.path})
	if err = plainly(err); retry.IsFinal(err) {
		return nil, transfer.ErrMissing
	} else if err != nil {
		return nil, err
	}
	return []transfer.File{{Name: path.Base(p.path), Size: aws.ToInt64(object.ContentLength), Lone: true}}, nil
}

// md5Metadata is where an object that we stored in parts has the MD5 that its ETag is not.
const md5Metadata = "md5"

// Open implements transfer.Source.
func (p *Prefix) Open(ctx context.Context, f transfer.File, from transfer.Resume) (transfer.Content, error) {
	in := &s3.GetObjectInput{Bucket: p.bucket, Key: p.key(f.Name), ChecksumMode: types.ChecksumModeEnabled}
	if f.Lone {
		in.Key = &p.path
	}
	if from.Offset > 0 {
		in.Range = aws.String(fmt.Sprintf("bytes=%d-", from.Offset))
	}
	out, err := p.client.GetObject(ctx, in)
	if err != nil {
		return transfer.Content{}, plainly(err)
	}
	content := transfer.Content{ReadCloser: out.Body, Size: f.Size, Tag: aws.ToString(out.ETag), Sum: checksum.MD5.Hex(out.Metadata[md5Metadata])}
	if out.ContentRange != nil {
		if content.Offset = from.Offset; content.Tag != from.Tag {
			_ = content.Close() // the object has been replaced
			return p.Open(ctx, f, transfer.Resume{})
		}
	}
	// An ETag is the MD5 unless the object was stored in parts, or under a key other than S3's own.
	if !strings.HasPrefix(string(out.ServerSideEncryption), "aws:") && out.SSECustomerAlgorithm == nil {
		content.Sum = cmp.Or(checksum.MD5.Hex(strings.Trim(content.Tag, `"`)), content.Sum)
	}
	return content, nil
}

// Remove implements transfer.Remover.
func (p *Prefix) Remove(ctx context.Context, name string) error {
	_, err := p.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: p.bucket, Key: p.key(name)})
	return plainly(err)
}

// Prune implements transfer.Remover. It removes the object that stands for a folder, which takes nothing under it along.
func (p *Prefix) Prune(ctx context.Context, name string, _ int) error {
	if name == "." {
		return nil // Create made none
	}
	return p.Remove(ctx, name+"/")
}
