package s3

import (
	"context"
	"net/url"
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

// maxParts is S3's limit.
const maxParts = 10_000

// streamed spares a pass over the file. The signature covers the MD5, which the service checks.
var streamed = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

// Create implements transfer.Sink. A prefix needs no making.
func (*Prefix) Create(context.Context) error { return nil }

// MakeFolder implements transfer.Sink. An empty folder is an object whose key ends in a slash.
func (p *Prefix) MakeFolder(ctx context.Context, name string, empty bool) error {
	if !empty {
		return nil
	}
	_, err := p.client.PutObject(ctx, &s3.PutObjectInput{Bucket: p.bucket, Key: p.key(name + "/"), Body: strings.NewReader("")})
	return plainly(err)
}

// Put implements transfer.Sink.
func (p *Prefix) Put(ctx context.Context, name string, body *transfer.Body) (href string, _ error) {
	key := p.key(name)
	sum, err := body.Sum(checksum.MD5, 0, body.Size)
	switch {
	case err != nil:
	case body.Size > p.PartSize:
		err = p.putInParts(ctx, key, body, sum)
	default:
		_, err = p.client.PutObject(ctx, &s3.PutObjectInput{
			Bucket: p.bucket, Key: key, Body: body.Section(0, body.Size), ContentLength: &body.Size, ContentMD5: new(sum.Base64()),
		}, streamed)
		err = plainly(err)
	}
	return p.url + vos.Path(strings.Split(*key, "/")).Escaped(), err
}

func (p *Prefix) putInParts(ctx context.Context, key *string, body *transfer.Body, whole checksum.Sum) error {
	upload, err := p.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: p.bucket, Key: key, Metadata: map[string]string{md5Metadata: whole.Hex}})
	if err != nil {
		return plainly(err)
	}
	partSize := max(p.PartSize, body.Size/maxParts+1)
	parts := make([]types.CompletedPart, (body.Size+partSize-1)/partSize)
	err = body.InParts(ctx, partSize, func(ctx context.Context, i int, offset, n int64) error {
		sum, err := body.Sum(checksum.MD5, offset, n)
		if err != nil {
			return err
		}
		parts[i].PartNumber = aws.Int32(int32(i + 1))
		sent, err := p.client.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: p.bucket, Key: key, UploadId: upload.UploadId, PartNumber: parts[i].PartNumber,
			Body: body.Section(offset, n), ContentLength: &n, ContentMD5: new(sum.Base64()),
		}, streamed)
		if err == nil {
			parts[i].ETag = sent.ETag
		}
		return plainly(err)
	})
	if err == nil {
		_, err = p.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: p.bucket, Key: key, UploadId: upload.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
		})
		err = plainly(err)
	}
	if err != nil { // parts that are left behind are billed
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		_, _ = p.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: p.bucket, Key: key, UploadId: upload.UploadId})
	}
	return err
}

// decodeKey undoes the encoding that a listing says it has used.
func decodeKey(object types.Object, encoding types.EncodingType) string {
	if key, err := url.QueryUnescape(aws.ToString(object.Key)); err == nil && encoding == types.EncodingTypeUrl {
		return key
	}
	return aws.ToString(object.Key)
}
