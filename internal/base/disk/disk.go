// Package disk writes files so that a crash leaves either the old content or the new.
// It also removes and links trees of files, and measures free space.
package disk

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// TempPrefix starts the name of a file that is still being written.
const TempPrefix = ".partial-"

// privateDirMode lets only the owner use a folder.
const privateDirMode = 0o700

// Write replaces the file at path with what fill writes, and makes the change durable. It creates any missing folders.
// If fill fails, the old file stays as it was.
func Write(path string, fill func(io.Writer) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, privateDirMode); err != nil {
		return err
	}

	temp, err := os.CreateTemp(dir, TempPrefix)
	if err != nil {
		return err
	}
	if err := fillAndRename(temp, fill, path); err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}

	// The new name is durable only when its folder has been synced.
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return syncAndClose(parent)
}

// fillAndRename closes temp whether it succeeds or not.
func fillAndRename(temp *os.File, fill func(io.Writer) error, path string) error {
	fillErr := fill(temp)
	closeErr := syncAndClose(temp)
	if err := errors.Join(fillErr, closeErr); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

func syncAndClose(file *os.File) error {
	syncErr := file.Sync()
	closeErr := file.Close()
	return errors.Join(syncErr, closeErr)
}

// WriteJSON replaces the file at path with the JSON form of value, in the same way as Write.
func WriteJSON(path string, value any) error {
	return Write(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(value) })
}

// ReadJSON decodes the file at path into value. An error of decoding does not name the file; the caller must do that.
func ReadJSON(path string, value any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(data, value)
}
