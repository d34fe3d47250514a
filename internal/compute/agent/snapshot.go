package agent

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// snapshot is what the folder of one storage resource held when the job started.
// It stays empty for a resource that the job cannot write to.
type snapshot struct {
	// Bytes is the disk space that the inputs took up.
	Bytes int64 `json:"bytes"`
	// Entries has the version of each file and folder, by its path inside the resource.
	Entries map[string]fileVersion `json:"entries,omitempty"`
}

// fileVersion is what the agent compares to tell whether a file has changed. For a folder, it is always the zero value.
type fileVersion struct {
	Size int64 `json:"size,omitempty"`
	// Modified is in nanoseconds since 1970.
	Modified int64 `json:"modified,omitempty"`
}

func versionOf(info fs.FileInfo) fileVersion {
	if info.IsDir() {
		return fileVersion{}
	}
	return fileVersion{Size: info.Size(), Modified: info.ModTime().UnixNano()}
}

// snapshotsPath names the file that keeps the snapshots for a later Run, which may be made by a newer release of the agent.
func (a *Agent) snapshotsPath() string {
	return filepath.Join(a.Dir, "stock.json")
}

// takeSnapshot records what a folder holds. It first gives each file a different modification time, in the past.
// So a change shows even if the job copies one input over another of the same size, and the copy preserves the modification time.
func takeSnapshot(root *os.Root) (snapshot, error) {
	taken := snapshot{Entries: map[string]fileVersion{}}
	// The times begin a minute ago, and go back by a microsecond for each entry.
	modified := now().Add(-time.Minute)

	err := transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		modified = modified.Add(-time.Microsecond)
		if !info.IsDir() {
			info, err = setModified(root, name, modified)
			if err != nil {
				return err
			}
		}
		taken.Entries[name] = versionOf(info)
		taken.Bytes += allocatedBytes(info)
		return nil
	})
	return taken, err
}

// setModified sets a file's modification time. It then reads the file's details again, because a disk may round the time.
func setModified(root *os.Root, name string, modified time.Time) (fs.FileInfo, error) {
	if err := root.Chtimes(name, modified, modified); err != nil {
		return nil, err
	}
	return root.Lstat(name)
}

// changedFiles returns the files and folders that are new or have changed since the snapshot.
// Even with an error, it returns all the changes that it could list. The error is about the first file or folder that was left out.
func (a *Agent) changedFiles(root *os.Root, mount agentmsg.Mount, before snapshot) ([]transfer.File, error) {
	var changed []transfer.File
	var firstReadErr error

	walkErr := transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			if firstReadErr == nil {
				firstReadErr = fmt.Errorf("%s: %w", fault.Quote(name), err)
			}
			return nil
		}

		if info.Mode()&fs.ModeSymlink != 0 {
			a.warn("%s/%s was not saved, because it is a symbolic link", mount.Name, name)
			return nil
		}
		file, isStorable := transfer.FileFromInfo(name, info)
		if !isStorable {
			a.warn("%s/%s was not saved, because it is not a regular file", mount.Name, name)
			return nil
		}

		oldVersion, wasStagedIn := before.Entries[name]
		if wasStagedIn && oldVersion == versionOf(info) {
			return nil
		}
		if len(changed) == document.MaxFiles {
			return transfer.ErrTooManyFiles
		}
		changed = append(changed, file)
		return nil
	})

	if firstReadErr != nil {
		return changed, firstReadErr
	}
	return changed, walkErr
}
