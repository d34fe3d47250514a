package disk

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// Space is the free and the total size of a disk, in bytes.
type Space struct {
	Free  int64
	Total int64
}

// SpaceOf measures the disk that a path is on. For a path that does not exist, it measures the nearest existing folder
// above that path. It returns the zero Space if the disk cannot be measured.
func SpaceOf(path string) Space {
	var stat syscall.Statfs_t
	for {
		err := syscall.Statfs(path, &stat)
		parent := filepath.Dir(path)
		isMissing := errors.Is(err, fs.ErrNotExist)
		hasParent := parent != path
		if !isMissing || !hasParent {
			break
		}
		path = parent
	}

	blockSize := int64(stat.Bsize) //nolint:unconvert // The field's type differs between systems.
	return Space{
		Free:  int64(stat.Bavail) * blockSize, // Bavail counts the free blocks that a user other than root may use.
		Total: int64(stat.Blocks) * blockSize,
	}
}
