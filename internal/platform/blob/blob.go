// Package blob is the port to storage for what can grow without bound.
package blob

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// ErrNotFound means that there is no blob of that key.
var ErrNotFound = errors.New("no such blob")

// Info describes a blob.
type Info struct {
	Key  string
	Size int64
	// MD5 is in hexadecimal. Only Stat gives it, and only if the store knows it.
	MD5 string
}

// Store keeps blobs under keys like "a/b/c". A key passes fs.ValidPath, and is never also
// the folder of another key.
type Store interface {
	// Put makes or replaces a blob of exactly size bytes, or of any size if that is negative. A reader sees all of it or none.
	Put(ctx context.Context, key string, content io.Reader, size int64) error
	// Open reads a blob from offset, which is below its size or zero.
	Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error)
	// List returns, in byte order, up to limit of the blobs directly in a folder whose keys
	// sort after after. It returns fewer only at the end.
	List(ctx context.Context, folder, after string, limit int) ([]Info, error)
	// RemoveAll removes every blob under a folder, at any depth.
	RemoveAll(ctx context.Context, folder string) error
}

// Direct is a Store that others reach by signed URLs, so that the bytes do not pass through us.
type Direct interface {
	Store
	// Stat describes a blob.
	Stat(ctx context.Context, key string) (Info, error)
	// GetURL returns a URL that serves a blob as a download with that name.
	GetURL(ctx context.Context, key, name string) (string, error)
	// PutURL returns a URL that takes a blob of exactly size bytes, or of any size up to 5 GiB if that is nil.
	PutURL(ctx context.Context, key string, size *int64) (string, error)

	// BeginParts starts a blob that comes in parts, and returns the name of that upload.
	BeginParts(ctx context.Context, key string) (upload string, _ error)
	// PartURL returns a URL that takes one part. They count from 1, and all but the last have at least 5 MiB.
	PartURL(ctx context.Context, key, upload string, number int, size int64) (string, error)
	// JoinParts makes the blob if all of so many parts have come. It does nothing to an upload that has ended.
	JoinParts(ctx context.Context, key, upload string, count int) error
	// DropParts gives up an upload, if it has not ended.
	DropParts(ctx context.Context, key, upload string) error
}

// CheckKey refuses what is not a key.
func CheckKey(key string) error {
	if !fs.ValidPath(key) || key == "." {
		return fmt.Errorf("%q is not a blob's key", key)
	}
	return nil
}
