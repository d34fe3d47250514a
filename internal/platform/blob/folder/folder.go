// Package folder is the blob store of a planner on one machine. Each blob is a file, and its key is its path in a folder.
package folder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/platform/blob"
)

// maxBufferBytes is the most that Put copies with one system call.
const maxBufferBytes = 256 << 10

// Folder is the path of the folder that holds the blobs. It implements blob.Store.
// Its methods do not wrap the errors of package os, which already name the operation and the file.
type Folder string

// path returns where the blob or the folder with this key is on disk.
func (f Folder) path(key string) (string, error) {
	if err := blob.CheckKey(key); err != nil {
		return "", err
	}
	if strings.Contains("/"+key, "/"+disk.TempPrefix) {
		return "", fmt.Errorf("%q is not a blob's key, but a temporary file's name", key)
	}
	return filepath.Join(string(f), filepath.FromSlash(key)), nil
}

// Put implements blob.Store.
func (f Folder) Put(_ context.Context, key string, content io.Reader, size int64) error {
	path, err := f.path(key)
	if err != nil {
		return err
	}

	bufferBytes := int64(maxBufferBytes)
	if size >= 0 {
		// Reading one byte more than size reveals content that is too long.
		content = io.LimitReader(content, size+1)
		bufferBytes = min(bufferBytes, size+1)
	}
	return disk.Write(path, func(file io.Writer) error {
		// The wrapper hides the file's ReadFrom method, which would copy with a smaller buffer and more system calls.
		writeOnly := struct{ io.Writer }{file}
		written, err := io.CopyBuffer(writeOnly, content, make([]byte, bufferBytes))
		if err != nil {
			return err
		}
		return blob.CheckSize(key, size, written)
	})
}

// Open implements blob.Store.
func (f Folder) Open(_ context.Context, key string, offset int64) (io.ReadCloser, error) {
	path, err := f.path(key)
	if err != nil {
		return nil, err
	}

	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, blob.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	if _, err := file.Seek(offset, io.SeekStart); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// List implements blob.Store.
func (f Folder) List(_ context.Context, folder, after string, limit int) ([]blob.Info, error) {
	path, err := f.path(folder)
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}

	var blobs []blob.Info
	for _, entry := range entries {
		key := folder + "/" + entry.Name()
		if key <= after || entry.IsDir() || strings.HasPrefix(entry.Name(), disk.TempPrefix) {
			continue
		}
		info, err := entry.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue // The file was removed after the folder was read.
		}
		if err != nil {
			return nil, err
		}

		blobs = append(blobs, blob.Info{Key: key, Size: info.Size()})
		if len(blobs) == limit {
			break
		}
	}
	return blobs, nil
}

// RemoveAll implements blob.Store.
func (f Folder) RemoveAll(_ context.Context, folder string) error {
	path, err := f.path(folder)
	if err != nil {
		return err
	}
	return os.RemoveAll(path)
}
