package tree

import (
	"context"
	"errors"
	"io"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

// Receive stores the bytes of an upload, completes the upload, and returns the MD5 of the bytes.
//
// size is the number of bytes in body, or negative if that is not known. If wantSum is known, the bytes must match it.
// After a failure to read body, and after a mismatch with wantSum, the client can send the bytes again.
func (s *Space) Receive(ctx context.Context, upload Transfer, body io.Reader, size int64, wantSum checksum.Sum) (checksum.Sum, error) {
	s.receiveLocks.Lock(upload.ID)
	defer func() { _ = s.receiveLocks.Unlock(upload.ID) }() // Unlock fails only for a lock that is not held.

	maxBytes, err := s.maxUploadBytes(ctx, upload.ID)
	if err != nil {
		return checksum.Sum{}, err
	}
	if size > maxBytes {
		return checksum.Sum{}, s.failAsTooLarge(ctx, upload, maxBytes)
	}

	// Reading one byte past the limit is enough to find out that a body is too large.
	stored, err := s.storeBlob(ctx, upload.ID, &io.LimitedReader{R: body, N: maxBytes + 1}, size, wantSum)
	if err != nil {
		return checksum.Sum{}, err
	}
	if stored.size > maxBytes {
		return checksum.Sum{}, s.failAsTooLarge(ctx, upload, maxBytes)
	}

	// All bytes are here, so the upload is completed even if the client has hung up.
	err = s.completeUpload(context.WithoutCancel(ctx), upload.ID, stored.size, stored.md5)
	return stored.md5, err
}

// storedBlob describes the bytes that storeBlob has written.
type storedBlob struct {
	size int64
	md5  checksum.Sum
}

// storeBlob writes the blob of an upload. If wantSum is known and the bytes do not match it, it removes the blob again.
func (s *Space) storeBlob(ctx context.Context, id string, body *io.LimitedReader, size int64, wantSum checksum.Sum) (storedBlob, error) {
	md5Hash := checksum.MD5.New()
	wantedHash := md5Hash
	var hashes io.Writer = md5Hash
	if wantSum.Known() && wantSum.Algorithm != checksum.MD5 {
		wantedHash = wantSum.Algorithm.New()
		hashes = io.MultiWriter(md5Hash, wantedHash)
	}

	limit := body.N // body.N falls by each byte that is read.
	// The error is not wrapped, because package fetch shows the error's text to the user.
	if err := s.Blobs.Put(ctx, blobName(id), io.TeeReader(body, hashes), size); err != nil {
		return storedBlob{}, err
	}

	gotSum := wantSum.Algorithm.SumOf(wantedHash)
	if wantSum.Known() && gotSum != wantSum {
		refusal := vos.ChecksumMismatch.New("the checksum should be %s, and is %s", wantSum, gotSum)
		return storedBlob{}, errors.Join(refusal, s.removeBlob(ctx, id))
	}
	return storedBlob{size: limit - body.N, md5: checksum.MD5.SumOf(md5Hash)}, nil
}

// failAsTooLarge fails an upload that has sent more than maxBytes, and returns the refusal.
func (s *Space) failAsTooLarge(ctx context.Context, upload Transfer, maxBytes int64) error {
	refusal := vos.QuotaExceeded.New("your quota of %d bytes has room for a file of %d", upload.Quota, maxBytes)
	if upload.Size != nil {
		refusal = vos.ChecksumMismatch.New("%d bytes were announced, and more were sent", *upload.Size)
	}
	return errors.Join(refusal, s.Fail(ctx, upload.ID, refusal))
}

// maxUploadBytes returns how many bytes a running upload may send: the size that it has announced, or else
// what is left of the quota plus the size of the bytes that it replaces.
func (s *Space) maxUploadBytes(ctx context.Context, id string) (int64, error) {
	var maxBytes int64
	err := s.view(ctx, func(t *txn) error {
		upload, err := t.transfer(id)
		if err != nil {
			return err
		}
		if upload.Kind != Upload || upload.Phase != Executing {
			return vos.PermissionDenied.New("this endpoint takes no more bytes; ask for another transfer")
		}
		if upload.Size != nil {
			maxBytes = *upload.Size
			return nil
		}

		node, _ := get[Node](t, upload.NodeKey)
		used := t.lockAllStripes(upload.Owner) // s.view writes nothing, so this only adds up the stripes and locks none.
		maxBytes = max(upload.Quota-used, 0) + node.Size
		return nil
	})
	return maxBytes, err
}
