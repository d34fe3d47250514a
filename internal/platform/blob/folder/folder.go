// Package folder is the blob store of one machine: one file for each blob.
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

// Folder is the path of a folder. It implements blob.Store.
type Folder string

func (f Folder) path(key string) (string, error) {
	if err := blob.CheckKey(key); err != nil {
		return "", err
	} else if strings.Contains("/"+key, "/"+disk.TempPrefix) {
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
	return disk.Write(path, func(w io.Writer) error {
		if size >= 0 {
			content = io.LimitReader(content, size+1)
		}
		// Hiding the file's ReadFrom makes the copy use this buffer, and so fewer system calls.
		n, err := io.CopyBuffer(struct{ io.Writer }{w}, content, make([]byte, min(uint64(size), 256<<10)+1))
		if err == nil && size >= 0 && n != size {
			err = fmt.Errorf("blob %s does not have the %d bytes that were announced", key, size)
		}
		return err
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
	} else if err != nil {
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
			continue
		} else if err != nil {
			return nil, err
		}
		if blobs = append(blobs, blob.Info{Key: key, Size: info.Size()}); len(blobs) == limit {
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
