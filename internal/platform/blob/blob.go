// Package blob is the port to storage for data that is too large for the database (package store), such as logs and users' files.
package blob

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// ErrNotFound means that no blob has the key.
var ErrNotFound = errors.New("no such blob")

// Info describes a blob.
type Info struct {
	Key  string
	Size int64
	// MD5 is in hexadecimal. Only Direct.Stat sets it, and only if the blob store knows the checksum.
	MD5 string
}

// Store keeps blobs under keys like "a/b/c". Every key must pass CheckKey.
// A key must not also be the folder of another key: "a/b" and "a/b/c" cannot both exist.
type Store interface {
	// Put creates or replaces a blob. The content must have exactly size bytes, unless size is negative.
	// A reader sees all of the new content or none of it.
	Put(ctx context.Context, key string, content io.Reader, size int64) error
	// Open reads a blob from an offset. The offset must be less than the blob's size, but 0 is allowed even for an empty blob.
	Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error)
	// List returns the blobs directly in a folder, in the byte order of their keys. Only keys greater than after are listed.
	// It returns limit blobs, or fewer only if there are no more.
	List(ctx context.Context, folder, after string, limit int) ([]Info, error)
	// RemoveAll removes every blob under a folder, at any depth.
	RemoveAll(ctx context.Context, folder string) error
}

// Direct is a Store that clients can also reach by signed URLs, so that the bytes do not pass through the planner.
type Direct interface {
	Store
	// Stat describes a blob, or returns ErrNotFound.
	Stat(ctx context.Context, key string) (Info, error)
	// GetURL returns a URL that serves a blob as a download with the given file name.
	GetURL(ctx context.Context, key, name string) (string, error)
	// PutURL returns a URL that accepts a blob of exactly size bytes. If size is nil, it accepts any size up to 5 GiB.
	PutURL(ctx context.Context, key string, size *int64) (string, error)

	// BeginParts starts the upload of a blob in several parts, and returns the ID of the upload.
	BeginParts(ctx context.Context, key string) (uploadID string, err error)
	// PartURL returns a URL that accepts one part. Parts are numbered from 1, and all but the last must have at least 5 MiB.
	PartURL(ctx context.Context, key, uploadID string, number int, size int64) (string, error)
	// JoinParts creates the blob if count parts have arrived.
	// It does nothing if a part is missing, or if the upload has already been joined or dropped.
	JoinParts(ctx context.Context, key, uploadID string, count int) error
	// DropParts abandons an upload. It does nothing if the upload has already been joined or dropped.
	DropParts(ctx context.Context, key, uploadID string) error
}

// CheckKey returns an error unless key is a relative path with no empty, "." or ".." elements.
func CheckKey(key string) error {
	if !fs.ValidPath(key) || key == "." {
		return fmt.Errorf("%q is not a blob's key", key)
	}
	return nil
}

// CheckSize returns an error if the actual size of some content differs from announced, the size that was passed to Store.Put.
// A negative announced size accepts any content.
func CheckSize(key string, announced, actual int64) error {
	if announced >= 0 && actual != announced {
		return fmt.Errorf("blob %s does not have the %d bytes that were announced", key, announced)
	}
	return nil
}
