// Package blob is the port to storage for what can grow without bound.
package blob

import (
	"context"
	"errors"
	"io"
)

// ErrNotFound means that there is no blob of that key.
var ErrNotFound = errors.New("no such blob")

// Info describes a blob.
type Info struct {
	Key  string
	Size int64
}

// Store keeps blobs under keys like "a/b/c". A key passes fs.ValidPath, and is never also
// the folder of another key.
type Store interface {
	// Put makes or replaces a blob of exactly size bytes. A reader sees all of it or none.
	Put(ctx context.Context, key string, content io.Reader, size int64) error
	// Open reads a blob from offset, which is below its size or zero.
	Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error)
	// List returns, in byte order, up to limit of the blobs directly in a folder whose keys
	// sort after after. It returns fewer only at the end.
	List(ctx context.Context, folder, after string, limit int) ([]Info, error)
	// RemoveAll removes every blob under a folder, at any depth.
	RemoveAll(ctx context.Context, folder string) error
}
