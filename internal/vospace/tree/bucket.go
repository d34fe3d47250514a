package tree

import (
	"context"
	"errors"
	"fmt"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/blob"
)

// On AWS, a client sends an upload's bytes straight to the bucket, with signed URLs. Nobody tells the planner when
// they have arrived. So each read of the node or of the transfer begins by polling the bucket. A background task polls it too.

// These limits apply to an upload in parts. The URLs of maxParts parts still fit in one reply.
const (
	minPartBytes = 64 << 20
	maxParts     = 1000
)

// bucket returns the blob store, if clients can reach it directly.
func (s *Space) bucket() (blob.Direct, bool) {
	bucket, ok := s.Blobs.(blob.Direct)
	return bucket, ok
}

func (s *Space) hasBucket() bool {
	_, ok := s.bucket()
	return ok
}

// UploadURL is a URL to which a client sends a whole file, or one part of it.
type UploadURL struct {
	URL string
	// Size is the size of the part. It is zero for a whole file.
	Size int64
}

// UploadURLs returns where the bytes of a running upload must be sent. It returns no URLs if the bytes must go to Receive.
func (s *Space) UploadURLs(ctx context.Context, upload Transfer) ([]UploadURL, error) {
	bucket, ok := s.bucket()
	if !ok {
		return nil, nil
	}

	if upload.MultipartID == "" {
		url, err := bucket.PutURL(ctx, blobName(upload.ID), upload.Size)
		if err != nil {
			return nil, fmt.Errorf("sign a URL for upload %s: %w", upload.ID, err)
		}
		return []UploadURL{{URL: url}}, nil
	}

	var urls []UploadURL
	for i, size := range upload.partSizes() {
		url, err := bucket.PartURL(ctx, blobName(upload.ID), upload.MultipartID, i+1, size)
		if err != nil {
			return nil, fmt.Errorf("sign a URL for part %d of upload %s: %w", i+1, upload.ID, err)
		}
		urls = append(urls, UploadURL{URL: url, Size: size})
	}
	return urls, nil
}

// partSizes returns the sizes of an upload's parts, or nil if it goes in one piece.
// Only a large upload that has announced both its size and its MD5 goes in parts. S3 gives no MD5 for a blob that is made of parts.
func (tr Transfer) partSizes() []int64 {
	if tr.Kind != Upload || tr.Size == nil || tr.MD5 == "" || *tr.Size <= minPartBytes {
		return nil
	}

	partBytes := max(minPartBytes, *tr.Size/maxParts+1)
	var sizes []int64
	for left := *tr.Size; left > 0; left -= partBytes {
		sizes = append(sizes, min(left, partBytes))
	}
	return sizes
}

// beginParts begins an upload in parts, and returns the bucket's ID for it. For any other transfer it returns "".
func (s *Space) beginParts(ctx context.Context, transfer Transfer) (string, error) {
	bucket, ok := s.bucket()
	if !ok || transfer.partSizes() == nil {
		return "", nil
	}
	multipartID, err := bucket.BeginParts(ctx, blobName(transfer.ID))
	if err != nil {
		return "", fmt.Errorf("begin upload %s in parts: %w", transfer.ID, err)
	}
	return multipartID, nil
}

// pollBucket ends an upload if all of its bytes have reached the bucket. It reports whether the upload has ended.
// Without a bucket it does nothing, and reports false.
func (s *Space) pollBucket(ctx context.Context, id string) (ended bool, err error) {
	bucket, ok := s.bucket()
	if !ok {
		return false, nil
	}
	upload, err := s.LoadTransfer(ctx, id)
	if err != nil {
		return false, err
	}
	if upload.Phase != Executing {
		return true, nil
	}

	if upload.MultipartID != "" {
		// While a part is missing, JoinParts does nothing, and Stat then finds no blob.
		if err := bucket.JoinParts(ctx, blobName(id), upload.MultipartID, len(upload.partSizes())); err != nil {
			return false, fmt.Errorf("join the parts of upload %s: %w", id, err)
		}
	}
	info, err := bucket.Stat(ctx, blobName(id))
	if errors.Is(err, blob.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("look for the bytes of upload %s: %w", id, err)
	}

	// A refusal ends the upload too. It is stored in the transfer, where the uploader finds it.
	err = s.completeUpload(ctx, id, info.Size, checksum.MD5.FromHex(info.MD5))
	if err != nil && !isRefusal(err) {
		return false, err
	}
	return true, nil
}

// blobHasGrown reports whether a blob is larger than when its upload completed.
// That can happen in a bucket, because a signed URL can be used again until it expires.
func (s *Space) blobHasGrown(ctx context.Context, id string, chargedSize int64) (bool, error) {
	bucket, ok := s.bucket()
	if !ok {
		return false, nil
	}
	info, err := bucket.Stat(ctx, blobName(id))
	if errors.Is(err, blob.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("measure the blob of upload %s: %w", id, err)
	}
	return info.Size > chargedSize, nil
}

// dropUnjoinedParts removes the parts of an upload that did not complete.
func (s *Space) dropUnjoinedParts(ctx context.Context, id string) error {
	bucket, ok := s.bucket()
	if !ok {
		return nil
	}

	upload, err := s.LoadTransfer(ctx, id)
	if errors.Is(err, vos.NodeNotFound) {
		// Every blob comes from an upload, but that upload's record is forgotten after transferRetention, and its MultipartID with it.
		return nil
	}
	if err != nil {
		return fmt.Errorf("load upload %s: %w", id, err)
	}
	if upload.MultipartID == "" || upload.Phase == Completed {
		return nil
	}
	if err := bucket.DropParts(ctx, blobName(id), upload.MultipartID); err != nil {
		return fmt.Errorf("drop the parts of upload %s: %w", id, err)
	}
	return nil
}
