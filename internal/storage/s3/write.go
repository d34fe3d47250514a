package s3

import (
	"context"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
)

const (
	// maxParts is S3's limit on the parts of one upload.
	maxParts = 10_000
	// abortTimeout is how long the abort of a failed upload may take.
	abortTimeout = 10 * time.Second
)

// unsignedPayload keeps the SDK from reading a file one more time to sign its SHA-256.
// The content is still protected: the signature covers its MD5, which the service checks.
var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

// Create implements transfer.Sink. It does nothing, because a prefix does not have to be created.
func (*Prefix) Create(context.Context) error {
	return nil
}

// MakeFolder implements transfer.Sink. An empty folder is stored as an object whose key ends in a slash.
// Any other folder is implied by the keys of its content.
func (p *Prefix) MakeFolder(ctx context.Context, name string, empty bool) error {
	if !empty {
		return nil
	}
	_, err := p.client.PutObject(ctx, &s3.PutObjectInput{Bucket: p.bucket, Key: p.key(name + "/"), Body: strings.NewReader("")})
	return translateError(err)
}

// Put implements transfer.Sink.
func (p *Prefix) Put(ctx context.Context, name string, body *transfer.Body) (href string, err error) {
	sum, err := body.Sum(checksum.MD5, 0, body.Size)
	if err != nil {
		return "", err
	}

	key := p.key(name)
	if body.Size > p.PartSize {
		err = p.putInParts(ctx, key, body, sum)
	} else {
		err = p.putWhole(ctx, key, body, sum)
	}
	if err != nil {
		return "", err
	}
	// vos.Path serves here only to percent-encode each part of the key. No VOSpace is involved.
	return p.bucketURL + vos.Path(strings.Split(*key, "/")).Escaped(), nil
}

func (p *Prefix) putWhole(ctx context.Context, key *string, body *transfer.Body, sum checksum.Sum) error {
	_, err := p.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket:        p.bucket,
		Key:           key,
		Body:          body.Section(0, body.Size),
		ContentLength: &body.Size,
		ContentMD5:    aws.String(sum.Base64()),
	}, unsignedPayload)
	return translateError(err)
}

func (p *Prefix) putInParts(ctx context.Context, key *string, body *transfer.Body, sum checksum.Sum) error {
	created, err := p.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
		Bucket:   p.bucket,
		Key:      key,
		Metadata: map[string]string{md5Metadata: sum.Hex},
	})
	if err != nil {
		return translateError(err)
	}

	upload := multipartUpload{
		client: p.client,
		bucket: p.bucket,
		key:    key,
		id:     created.UploadId,
	}
	partSize := max(p.PartSize, body.Size/maxParts+1)
	if err := upload.sendAndComplete(ctx, body, partSize); err != nil {
		upload.abort(ctx)
		return err
	}
	return nil
}

// multipartUpload is an upload in parts that has been created, and must be either completed or aborted.
type multipartUpload struct {
	client *s3.Client
	bucket *string
	key    *string
	id     *string
}

func (u multipartUpload) sendAndComplete(ctx context.Context, body *transfer.Body, partSize int64) error {
	partCount := (body.Size + partSize - 1) / partSize // The division rounds up.
	completed := make([]types.CompletedPart, partCount)
	err := body.InParts(ctx, partSize, func(ctx context.Context, part transfer.Part) error {
		var err error
		completed[part.Index], err = u.sendPart(ctx, body, part)
		return err
	})
	if err != nil {
		return err
	}

	_, err = u.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket:          u.bucket,
		Key:             u.key,
		UploadId:        u.id,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: completed},
	})
	return translateError(err)
}

func (u multipartUpload) sendPart(ctx context.Context, body *transfer.Body, part transfer.Part) (types.CompletedPart, error) {
	sum, err := body.Sum(checksum.MD5, part.Offset, part.Length)
	if err != nil {
		return types.CompletedPart{}, err
	}

	number := aws.Int32(int32(part.Index + 1)) // S3 numbers the parts from 1.
	output, err := u.client.UploadPart(ctx, &s3.UploadPartInput{
		Bucket:        u.bucket,
		Key:           u.key,
		UploadId:      u.id,
		PartNumber:    number,
		Body:          body.Section(part.Offset, part.Length),
		ContentLength: &part.Length,
		ContentMD5:    aws.String(sum.Base64()),
	}, unsignedPayload)
	if err != nil {
		return types.CompletedPart{}, translateError(err)
	}
	return types.CompletedPart{PartNumber: number, ETag: output.ETag}, nil
}

// abort deletes the parts that were sent, because the user would be billed for them. It does so even if ctx has ended.
// A failure to abort is not reported, since the caller has a more useful error.
func (u multipartUpload) abort(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	_, _ = u.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: u.bucket, Key: u.key, UploadId: u.id})
}

// Remove implements transfer.Remover.
func (p *Prefix) Remove(ctx context.Context, name string) error {
	_, err := p.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: p.bucket, Key: p.key(name)})
	return translateError(err)
}

// Prune implements transfer.Remover. It deletes the object that stands for a folder. That is safe even if the folder
// is not empty, because the objects under it stay.
func (p *Prefix) Prune(ctx context.Context, name string, _ int) error {
	if name == "." {
		return nil // "." names the location or a folder above it, and Create makes no object for those.
	}
	return p.Remove(ctx, name+"/")
}
