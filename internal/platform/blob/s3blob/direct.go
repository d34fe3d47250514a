package s3blob

import (
	"context"
	"errors"
	"mime"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/execplan/execplan/internal/platform/blob"
)

// urlLifetime is for how long a call to a signed URL may begin. One that has begun may take longer.
const urlLifetime = 15 * time.Minute

func (b Bucket) signer() *s3.PresignClient {
	return s3.NewPresignClient(b.client, s3.WithPresignExpires(urlLifetime), s3.WithPresignClientFromClientOptions(func(o *s3.Options) {
		// Otherwise the signature would cover checksum headers that the URL's user does not send.
		o.RequestChecksumCalculation, o.ResponseChecksumValidation = aws.RequestChecksumCalculationWhenRequired, aws.ResponseChecksumValidationWhenRequired
	}))
}

func urlOf(signed *v4.PresignedHTTPRequest, err error) (string, error) {
	if err != nil {
		return "", err
	}
	return signed.URL, nil
}

func hasCode(err error, code string) bool {
	said, ok := errors.AsType[smithy.APIError](err)
	return ok && said.ErrorCode() == code
}

// Stat implements blob.Direct. Under S3's own key, the ETag of what came in one piece is its MD5.
func (b Bucket) Stat(ctx context.Context, key string) (blob.Info, error) {
	out, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: &key})
	if hasCode(err, "NotFound") {
		return blob.Info{}, blob.ErrNotFound
	} else if err != nil {
		return blob.Info{}, err
	}
	info := blob.Info{Key: key, Size: aws.ToInt64(out.ContentLength)}
	if tag := strings.Trim(aws.ToString(out.ETag), `"`); !strings.Contains(tag, "-") {
		info.MD5 = tag
	}
	return info, nil
}

// GetURL implements blob.Direct.
func (b Bucket) GetURL(ctx context.Context, key, name string) (string, error) {
	return urlOf(b.signer().PresignGetObject(ctx, &s3.GetObjectInput{
		Bucket: b.name, Key: &key, ResponseContentType: aws.String("application/octet-stream"),
		ResponseContentDisposition: aws.String(mime.FormatMediaType("attachment", map[string]string{"filename": name})),
	}))
}

// PutURL implements blob.Direct.
func (b Bucket) PutURL(ctx context.Context, key string, size *int64) (string, error) {
	return urlOf(b.signer().PresignPutObject(ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, ContentLength: size}))
}

// BeginParts implements blob.Direct.
func (b Bucket) BeginParts(ctx context.Context, key string) (upload string, _ error) {
	out, err := b.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: &key})
	if err != nil {
		return "", err
	}
	return aws.ToString(out.UploadId), nil
}

// PartURL implements blob.Direct.
func (b Bucket) PartURL(ctx context.Context, key, upload string, number int, size int64) (string, error) {
	return urlOf(b.signer().PresignUploadPart(ctx, &s3.UploadPartInput{Bucket: b.name, Key: &key, UploadId: &upload, PartNumber: aws.Int32(int32(number)), ContentLength: &size}))
}

// JoinParts implements blob.Direct.
func (b Bucket) JoinParts(ctx context.Context, key, upload string, count int) error {
	var whole types.CompletedMultipartUpload
	for pages := s3.NewListPartsPaginator(b.client, &s3.ListPartsInput{Bucket: b.name, Key: &key, UploadId: &upload}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return unlessEnded(err)
		}
		for _, part := range page.Parts {
			whole.Parts = append(whole.Parts, types.CompletedPart{PartNumber: part.PartNumber, ETag: part.ETag})
		}
	}
	if len(whole.Parts) < count {
		return nil
	}
	_, err := b.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{Bucket: b.name, Key: &key, UploadId: &upload, MultipartUpload: &whole})
	return unlessEnded(err)
}

// DropParts implements blob.Direct.
func (b Bucket) DropParts(ctx context.Context, key, upload string) error {
	_, err := b.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: b.name, Key: &key, UploadId: &upload})
	return unlessEnded(err)
}

func unlessEnded(err error) error {
	if hasCode(err, "NoSuchUpload") {
		return nil
	}
	return err
}
