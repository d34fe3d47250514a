// Package disk writes files so that a crash leaves the old content or the new, and nothing between.
package disk

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// TempPrefix starts the name of a file that is still being written.
const TempPrefix = ".partial-"

// Write replaces the file at path with what fill writes, and makes that durable.
func Write(path string, fill func(io.Writer) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, TempPrefix)
	if err != nil {
		return err
	}
	if err = errors.Join(fill(temp), temp.Sync(), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

// WriteJSON is Write for a value.
func WriteJSON(path string, v any) error {
	return Write(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(v) })
}

// ReadJSON reads what WriteJSON wrote.
func ReadJSON(path string, v any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(data, v)
}

// RemoveAll is os.RemoveAll for a tree that may hold read-only folders, as images do.
func RemoveAll(path string) error {
	if err := os.RemoveAll(path); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	// What cannot be opened up here shows in the error of the second try.
	_ = filepath.WalkDir(path, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(path)
}

// LinkAll gives a file, or each finished file of a tree, a second name. It copies those that are on another disk. What is not there is left out.
func LinkAll(from, to string) error {
	from, err := filepath.EvalSymlinks(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return filepath.WalkDir(from, func(path string, entry fs.DirEntry, err error) error {
		target := filepath.Join(to, strings.TrimPrefix(path, from))
		switch {
		case err != nil:
			return err
		case strings.HasPrefix(entry.Name(), TempPrefix) && entry.IsDir():
			return filepath.SkipDir
		case strings.HasPrefix(entry.Name(), TempPrefix):
			return nil
		case entry.IsDir():
			return os.MkdirAll(target, 0o700)
		case os.Link(path, target) == nil:
			return nil
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return Write(target, func(w io.Writer) error {
			_, err := io.Copy(w, file)
			return err
		})
	})
}

// Space is that of a disk, in bytes.
type Space struct{ Free, Total int64 }

// SpaceOf measures the disk that a path is on, or would be on. One that cannot be measured seems to have none.
func SpaceOf(path string) Space {
	var stat syscall.Statfs_t
	for errors.Is(syscall.Statfs(path, &stat), fs.ErrNotExist) && filepath.Dir(path) != path {
		path = filepath.Dir(path)
	}
	return Space{int64(stat.Bavail) * int64(stat.Bsize), int64(stat.Blocks) * int64(stat.Bsize)} //nolint:unconvert // their types differ between systems
}
