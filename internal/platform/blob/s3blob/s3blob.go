// Package s3blob is the blob store on AWS: one object for each blob.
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

// Bucket implements blob.Direct.
type Bucket struct {
	client *s3.Client
	name   *string
}

// New returns the bucket of that name.
func New(config aws.Config, name string) Bucket {
	// An emulator has no host name for each bucket.
	return Bucket{s3.NewFromConfig(config, func(o *s3.Options) { o.UsePathStyle = o.BaseEndpoint != nil }), &name}
}

// Put implements blob.Store. The content is held in memory, so that the SDK can sign it and send it again.
func (b Bucket) Put(ctx context.Context, key string, content io.Reader, size int64) error {
	if size >= 0 {
		content = io.LimitReader(content, size+1)
	}
	data, err := io.ReadAll(content)
	if err = errors.Join(err, blob.CheckKey(key)); err != nil {
		return err
	}
	if size >= 0 && int64(len(data)) != size {
		return fmt.Errorf("blob %s does not have the %d bytes that were announced", key, size)
	}
	_, err = b.client.PutObject(ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, Body: bytes.NewReader(data)})
	return err
}

// Open implements blob.Store.
func (b Bucket) Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error) {
	in := &s3.GetObjectInput{Bucket: b.name, Key: &key}
	if offset > 0 {
		in.Range = aws.String(fmt.Sprintf("bytes=%d-", offset))
	}
	out, err := b.client.GetObject(ctx, in, func(o *s3.Options) { o.DisableLogOutputChecksumValidationSkipped = true })
	if errors.As(err, new(*types.NoSuchKey)) {
		return nil, blob.ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return out.Body, nil
}

// List implements blob.Store.
func (b Bucket) List(ctx context.Context, folder, after string, limit int) (blobs []blob.Info, _ error) {
	in := &s3.ListObjectsV2Input{Bucket: b.name, Prefix: aws.String(folder + "/"), Delimiter: aws.String("/"), MaxKeys: aws.Int32(int32(min(limit, 1000)))}
	if after != "" {
		in.StartAfter = &after
	}
	for pages := s3.NewListObjectsV2Paginator(b.client, in); pages.HasMorePages() && len(blobs) < limit; {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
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
	for pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{Bucket: b.name, Prefix: aws.String(folder + "/")}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil || len(page.Contents) == 0 {
			return err
		}
		doomed := &types.Delete{Quiet: aws.Bool(true)}
		for _, object := range page.Contents {
			doomed.Objects = append(doomed.Objects, types.ObjectIdentifier{Key: object.Key})
		}
		out, err := b.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: doomed})
		if err != nil {
			return err
		}
		if len(out.Errors) > 0 { // which come in a reply that says 200
			return fmt.Errorf("delete %s: %s", aws.ToString(out.Errors[0].Key), aws.ToString(out.Errors[0].Message))
		}
	}
	return nil
}
