package memblob

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/platform/blob"
)

// Blobs implements blob.Store. The zero Blobs is empty.
type Blobs struct {
	mutex sync.Mutex
	byKey map[string][]byte
}

// Put implements blob.Store.
func (b *Blobs) Put(_ context.Context, key string, content io.Reader, size int64) error {
	data, err := io.ReadAll(content)
	if err == nil && size >= 0 && int64(len(data)) != size {
		err = fmt.Errorf("blob %s does not have the %d bytes that were announced", key, size)
	}
	if err = cmp.Or(err, blob.CheckKey(key)); err != nil {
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
	b.mutex.Lock()
	defer b.mutex.Unlock()
	data, found := b.byKey[key]
	if !found {
		return nil, cmp.Or(blob.CheckKey(key), blob.ErrNotFound)
	}
	return io.NopCloser(bytes.NewReader(data[offset:])), nil
}

// List implements blob.Store.
func (b *Blobs) List(_ context.Context, folder, after string, limit int) (list []blob.Info, _ error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for key, data := range b.byKey {
		if strings.HasPrefix(key, folder) && path.Dir(key) == folder && key > after {
			list = append(list, blob.Info{Key: key, Size: int64(len(data))})
		}
	}
	slices.SortFunc(list, func(a, b blob.Info) int { return strings.Compare(a.Key, b.Key) })
	return list[:min(len(list), limit)], blob.CheckKey(folder)
}

// RemoveAll implements blob.Store.
func (b *Blobs) RemoveAll(_ context.Context, folder string) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	prefix := folder + "/"
	maps.DeleteFunc(b.byKey, func(key string, _ []byte) bool { return strings.HasPrefix(key, prefix) })
	return blob.CheckKey(folder)
}

// Keys returns them all, in order.
func (b *Blobs) Keys() []string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return slices.Sorted(maps.Keys(b.byKey))
}
