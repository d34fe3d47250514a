// Package memblob is a blob store in memory, for tests and for the simulation.
// It passes the same conformance suite as the real blob stores.
package memblob

import (
	"bytes"
	"context"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/platform/blob"
)

// Blobs implements blob.Store. The zero Blobs is empty and ready to use.
type Blobs struct {
	mutex sync.Mutex
	byKey map[string][]byte
}

// Put implements blob.Store.
func (b *Blobs) Put(_ context.Context, key string, content io.Reader, size int64) error {
	if err := blob.CheckKey(key); err != nil {
		return err
	}
	data, err := io.ReadAll(content)
	if err != nil {
		return err
	}
	if err := blob.CheckSize(key, size, int64(len(data))); err != nil {
		return err
	}

	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.byKey == nil {
		b.byKey = map[string][]byte{}
	}
	b.byKey[key] = data
	return nil
}

// Open implements blob.Store.
func (b *Blobs) Open(_ context.Context, key string, offset int64) (io.ReadCloser, error) {
	if err := blob.CheckKey(key); err != nil {
		return nil, err
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()

	data, found := b.byKey[key]
	if !found {
		return nil, blob.ErrNotFound
	}
	return io.NopCloser(bytes.NewReader(data[offset:])), nil
}

// List implements blob.Store.
func (b *Blobs) List(_ context.Context, folder, after string, limit int) ([]blob.Info, error) {
	if err := blob.CheckKey(folder); err != nil {
		return nil, err
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()

	var blobs []blob.Info
	for key, data := range b.byKey {
		// The test of the prefix only saves time: it rules out most keys faster than path.Dir does.
		if strings.HasPrefix(key, folder) && path.Dir(key) == folder && key > after {
			blobs = append(blobs, blob.Info{Key: key, Size: int64(len(data))})
		}
	}
	slices.SortFunc(blobs, func(a, b blob.Info) int { return strings.Compare(a.Key, b.Key) })
	return blobs[:min(len(blobs), limit)], nil
}

// RemoveAll implements blob.Store.
func (b *Blobs) RemoveAll(_ context.Context, folder string) error {
	if err := blob.CheckKey(folder); err != nil {
		return err
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()

	prefix := folder + "/"
	maps.DeleteFunc(b.byKey, func(key string, _ []byte) bool { return strings.HasPrefix(key, prefix) })
	return nil
}

// Keys returns the keys of all blobs, in order.
func (b *Blobs) Keys() []string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return slices.Sorted(maps.Keys(b.byKey))
}
