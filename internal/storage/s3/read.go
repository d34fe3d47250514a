package s3

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"path"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// CheckAccess implements transfer.Lister. A bucket has no real folders, so none is ever missing.
func (p *Prefix) CheckAccess(ctx context.Context) (missingFolders int, err error) {
	_, err = p.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: p.bucket, Prefix: p.key(""), MaxKeys: aws.Int32(1)})
	return 0, translateError(err)
}

// List implements transfer.Lister. If there is nothing under the path, it checks whether the path is the key of one object.
func (p *Prefix) List(ctx context.Context) ([]transfer.File, error) {
	prefix := p.key("")
	// The keys are asked for in URL encoding, because XML cannot carry every character.
	input := &s3.ListObjectsV2Input{Bucket: p.bucket, Prefix: prefix, EncodingType: types.EncodingTypeUrl}
	pages := s3.NewListObjectsV2Paginator(p.client, input, func(options *s3.ListObjectsV2PaginatorOptions) {
		options.StopOnDuplicateToken = true // A service that keeps naming the same next page must not cause an endless loop.
	})

	var files []transfer.File
	hasObjects := false
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return files, translateError(err)
		}
		for _, object := range page.Contents {
			hasObjects = true
			relativeKey := strings.TrimPrefix(decodeKey(object, page.EncodingType), *prefix)
			name, isFolder := strings.CutSuffix(relativeKey, "/")
			if name == "" {
				continue // This object stands for the listed folder itself.
			}
			files = append(files, transfer.File{
				Name:   name,
				Folder: isFolder,
				Size:   aws.ToInt64(object.Size),
				Tag:    aws.ToString(object.ETag),
			})
		}
		if len(files) > document.MaxFiles {
			return files, transfer.ErrTooManyFiles
		}
	}

	if hasObjects || p.path == "" {
		return files, nil
	}
	return p.listSingleObject(ctx)
}

// decodeKey returns the key of a listed object. Not every service encodes keys when asked to, so encoding is
// the one that the reply says it has used.
func decodeKey(object types.Object, encoding types.EncodingType) string {
	key := aws.ToString(object.Key)
	if encoding != types.EncodingTypeUrl {
		return key
	}
	decoded, err := url.QueryUnescape(key)
	if err != nil {
		return key
	}
	return decoded
}

// listSingleObject returns the listing of a path that is the key of an object. Any final error counts as a missing object.
func (p *Prefix) listSingleObject(ctx context.Context) ([]transfer.File, error) {
	object, err := p.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: p.bucket, Key: &p.path})
	err = translateError(err)
	if retry.IsFinal(err) {
		return nil, transfer.ErrMissing
	}
	if err != nil {
		return nil, err
	}
	return []transfer.File{{Name: path.Base(p.path), Size: aws.ToInt64(object.ContentLength), SingleFile: true}}, nil
}

// Open implements transfer.Source.
func (p *Prefix) Open(ctx context.Context, file transfer.File, resume transfer.Resume) (transfer.Content, error) {
	// ChecksumMode has the SDK verify the bytes against a checksum that was stored with the object, if there is one.
	input := &s3.GetObjectInput{Bucket: p.bucket, Key: p.key(file.Name), ChecksumMode: types.ChecksumModeEnabled}
	if file.SingleFile {
		input.Key = &p.path
	}
	if resume.Offset > 0 {
		input.Range = aws.String(fmt.Sprintf("bytes=%d-", resume.Offset))
	}
	object, err := p.client.GetObject(ctx, input)
	if err != nil {
		return transfer.Content{}, translateError(err)
	}

	content := transfer.Content{
		ReadCloser: object.Body,
		Size:       file.Size,
		Sum:        md5Of(object),
		Tag:        aws.ToString(object.ETag),
	}
	if object.ContentRange == nil {
		return content, nil // The reply has the whole object.
	}
	if content.Tag != resume.Tag {
		// The object has been replaced since the earlier try, so it is read from the beginning.
		_ = content.Close()
		return p.Open(ctx, file, transfer.Resume{})
	}
	content.Offset = resume.Offset
	return content, nil
}

// md5Of returns the MD5 of an object, if its ETag or our own metadata gives it.
func md5Of(object *s3.GetObjectOutput) checksum.Sum {
	fromMetadata := checksum.MD5.FromHex(object.Metadata[md5Metadata])

	// The ETag is not the MD5 if the object is encrypted with a key from AWS KMS, or with the customer's own key.
	// Both settings for KMS, the Key Management Service, start with "aws:". They are "aws:kms" and "aws:kms:dsse".
	usesKMS := strings.HasPrefix(string(object.ServerSideEncryption), "aws:")
	if usesKMS || object.SSECustomerAlgorithm != nil {
		return fromMetadata
	}
	// The ETag of an object that was uploaded in parts is not the MD5 either. It has a suffix, so FromHex returns no sum for it.
	fromETag := checksum.MD5.FromHex(strings.Trim(aws.ToString(object.ETag), `"`))
	return cmp.Or(fromETag, fromMetadata)
}
