// Package s3blob is the blob store of a planner on AWS. Each blob is an object in the planner's own S3 bucket.
// A user's bucket is reached through storage/s3 instead.
package s3blob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/execplan/execplan/internal/platform/blob"
)

// maxKeysPerPage is S3's limit on the objects in one page of a listing.
const maxKeysPerPage = 1000

// Bucket implements blob.Direct.
type Bucket struct {
	client *s3.Client
	name   *string
}

// New returns the blob store in the bucket with the given name.
func New(config aws.Config, name string) Bucket {
	client := s3.NewFromConfig(config, func(options *s3.Options) {
		// A custom endpoint is an emulator, which does not have a host name for each bucket.
		options.UsePathStyle = options.BaseEndpoint != nil
	})
	return Bucket{client: client, name: &name}
}

// Put implements blob.Store. It holds the content in memory, so that the SDK can sign the content and resend it on a retry.
func (b Bucket) Put(ctx context.Context, key string, content io.Reader, size int64) error {
	if err := blob.CheckKey(key); err != nil {
		return err
	}
	if size >= 0 {
		// Reading one byte more than size reveals content that is too long.
		content = io.LimitReader(content, size+1)
	}
	data, err := io.ReadAll(content)
	if err != nil {
		return err
	}
	if err := blob.CheckSize(key, size, int64(len(data))); err != nil {
		return err
	}

	_, err = b.client.PutObject(ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, Body: bytes.NewReader(data)})
	if err != nil {
		return fmt.Errorf("write blob %s: %w", key, err)
	}
	return nil
}

// Open implements blob.Store.
func (b Bucket) Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error) {
	input := &s3.GetObjectInput{Bucket: b.name, Key: &key}
	if offset > 0 {
		input.Range = aws.String(fmt.Sprintf("bytes=%d-", offset))
	}
	output, err := b.client.GetObject(ctx, input, func(options *s3.Options) {
		// Otherwise the SDK logs a warning for each reply that has no checksum for it to verify.
		options.DisableLogOutputChecksumValidationSkipped = true
	})
	if _, missing := errors.AsType[*types.NoSuchKey](err); missing {
		return nil, blob.ErrNotFound
	}
	if err != nil {
		return nil, fmt.Errorf("open blob %s: %w", key, err)
	}
	return output.Body, nil
}

// List implements blob.Store.
func (b Bucket) List(ctx context.Context, folder, after string, limit int) ([]blob.Info, error) {
	// With a Delimiter, S3 leaves the objects of deeper folders out of Contents.
	input := &s3.ListObjectsV2Input{
		Bucket:    b.name,
		Prefix:    aws.String(folder + "/"),
		Delimiter: aws.String("/"),
		MaxKeys:   aws.Int32(int32(min(limit, maxKeysPerPage))),
	}
	if after != "" {
		input.StartAfter = &after
	}

	var blobs []blob.Info
	pages := s3.NewListObjectsV2Paginator(b.client, input)
	for pages.HasMorePages() && len(blobs) < limit {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, fmt.Errorf("list the blobs in %s: %w", folder, err)
		}
		for _, object := range page.Contents {
			blobs = append(blobs, blob.Info{Key: aws.ToString(object.Key), Size: aws.ToInt64(object.Size)})
		}
	}
	return blobs[:min(len(blobs), limit)], nil
}

// RemoveAll implements blob.Store.
func (b Bucket) RemoveAll(ctx context.Context, folder string) error {
	if err := blob.CheckKey(folder); err != nil {
		return err
	}

	pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{Bucket: b.name, Prefix: aws.String(folder + "/")})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return fmt.Errorf("list the blobs under %s: %w", folder, err)
		}
		if len(page.Contents) == 0 {
			return nil
		}
		if err := b.deleteObjects(ctx, page.Contents); err != nil {
			return fmt.Errorf("remove the blobs under %s: %w", folder, err)
		}
	}
	return nil
}

func (b Bucket) deleteObjects(ctx context.Context, objects []types.Object) error {
	// With Quiet, the reply lists only the objects that could not be deleted.
	deletion := &types.Delete{Quiet: aws.Bool(true)}
	for _, object := range objects {
		deletion.Objects = append(deletion.Objects, types.ObjectIdentifier{Key: object.Key})
	}
	output, err := b.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: deletion})
	if err != nil {
		return err
	}

	// S3 reports the objects that it could not delete in a reply with the status 200.
	if len(output.Errors) > 0 {
		first := output.Errors[0]
		return fmt.Errorf("delete %s: %s", aws.ToString(first.Key), aws.ToString(first.Message))
	}
	return nil
}
