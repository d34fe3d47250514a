package s3blob

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/execplan/execplan/internal/platform/blob"
)

// urlLifetime is how long a signed URL is valid. A request that begins within this time may finish after it.
const urlLifetime = 15 * time.Minute

// S3's error codes for an object that does not exist, and for a multipart upload that has been completed or aborted.
const (
	codeNotFound    = "NotFound"
	codeUploadEnded = "NoSuchUpload"
)

func hasCode(err error, code string) bool {
	apiError, isAPIError := errors.AsType[smithy.APIError](err)
	return isAPIError && apiError.ErrorCode() == code
}

func (b Bucket) signer() *s3.PresignClient {
	// By default the signature would cover checksum headers, which the user of the URL does not send.
	withoutChecksums := func(options *s3.Options) {
		options.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		options.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	}
	return s3.NewPresignClient(b.client, s3.WithPresignExpires(urlLifetime), s3.WithPresignClientFromClientOptions(withoutChecksums))
}

// Stat implements blob.Direct.
func (b Bucket) Stat(ctx context.Context, key string) (blob.Info, error) {
	output, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: &key})
	if hasCode(err, codeNotFound) {
		return blob.Info{}, blob.ErrNotFound
	}
	if err != nil {
		return blob.Info{}, fmt.Errorf("describe blob %s: %w", key, err)
	}

	info := blob.Info{Key: key, Size: aws.ToInt64(output.ContentLength)}
	// The bucket is encrypted with S3's own key, so an object's ETag (S3's tag for its content) is its MD5.
	// The exception is an object that was uploaded in parts, whose ETag has a hyphen.
	etag := strings.Trim(aws.ToString(output.ETag), `"`)
	if !strings.Contains(etag, "-") {
		info.MD5 = etag
	}
	return info, nil
}

// GetURL implements blob.Direct.
func (b Bucket) GetURL(ctx context.Context, key, name string) (string, error) {
	disposition := mime.FormatMediaType("attachment", map[string]string{"filename": name})
	signed, err := b.signer().PresignGetObject(ctx, &s3.GetObjectInput{
		Bucket:                     b.name,
		Key:                        &key,
		ResponseContentType:        aws.String("application/octet-stream"),
		ResponseContentDisposition: &disposition,
	})
	if err != nil {
		return "", fmt.Errorf("sign a download of blob %s: %w", key, err)
	}
	return signed.URL, nil
}

// PutURL implements blob.Direct.
func (b Bucket) PutURL(ctx context.Context, key string, size *int64) (string, error) {
	signed, err := b.signer().PresignPutObject(ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, ContentLength: size})
	if err != nil {
		return "", fmt.Errorf("sign an upload of blob %s: %w", key, err)
	}
	return signed.URL, nil
}

// BeginParts implements blob.Direct.
func (b Bucket) BeginParts(ctx context.Context, key string) (uploadID string, err error) {
	output, err := b.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: &key})
	if err != nil {
		return "", fmt.Errorf("begin an upload of blob %s: %w", key, err)
	}
	return aws.ToString(output.UploadId), nil
}

// PartURL implements blob.Direct.
func (b Bucket) PartURL(ctx context.Context, key, uploadID string, number int, size int64) (string, error) {
	signed, err := b.signer().PresignUploadPart(ctx, &s3.UploadPartInput{
		Bucket:        b.name,
		Key:           &key,
		UploadId:      &uploadID,
		PartNumber:    aws.Int32(int32(number)),
		ContentLength: &size,
	})
	if err != nil {
		return "", fmt.Errorf("sign an upload of part %d of blob %s: %w", number, key, err)
	}
	return signed.URL, nil
}

// JoinParts implements blob.Direct.
func (b Bucket) JoinParts(ctx context.Context, key, uploadID string, count int) error {
	parts, err := b.listParts(ctx, key, uploadID)
	if hasCode(err, codeUploadEnded) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("list the parts of blob %s: %w", key, err)
	}
	if len(parts) < count {
		return nil
	}

	_, err = b.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket:          b.name,
		Key:             &key,
		UploadId:        &uploadID,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	if err != nil && !hasCode(err, codeUploadEnded) {
		return fmt.Errorf("join the parts of blob %s: %w", key, err)
	}
	return nil
}

func (b Bucket) listParts(ctx context.Context, key, uploadID string) ([]types.CompletedPart, error) {
	var parts []types.CompletedPart
	pages := s3.NewListPartsPaginator(b.client, &s3.ListPartsInput{Bucket: b.name, Key: &key, UploadId: &uploadID})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, part := range page.Parts {
			parts = append(parts, types.CompletedPart{PartNumber: part.PartNumber, ETag: part.ETag})
		}
	}
	return parts, nil
}

// DropParts implements blob.Direct.
func (b Bucket) DropParts(ctx context.Context, key, uploadID string) error {
	_, err := b.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: b.name, Key: &key, UploadId: &uploadID})
	if err != nil && !hasCode(err, codeUploadEnded) {
		return fmt.Errorf("abort the upload of blob %s: %w", key, err)
	}
	return nil
}
