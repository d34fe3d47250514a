package transfer

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall"

	"github.com/execplan/execplan/internal/base/retry"
)

// Folder is the local folder that files are downloaded to. Nothing is ever written outside it.
type Folder struct {
	*os.Root
	// Mode, if set, is the mode of new folders, whatever the umask. Files get the same mode without the execute bits.
	Mode fs.FileMode
	// MaxBytes, if set, is the most bytes that one call of Download may write, in all of its files.
	MaxBytes *int64
}

// ErrNoRoom means that the files do not fit on the disk, or exceed the folder's limit.
var ErrNoRoom = retry.Final(errors.New("the disk is full"))

const executeBits = 0o111

// makeFoldersFor makes the folders of a listing, and the folders that its files are in.
func (f Folder) makeFoldersFor(files []File) error {
	made := map[string]bool{".": true}
	for _, file := range files {
		folder := file.Name
		if !file.Folder {
			folder = path.Dir(file.Name)
		}
		if err := f.makeFolder(folder, made); err != nil {
			return diskError(err)
		}
	}
	return nil
}

// makeFolder makes a folder and its parents one by one, so that each gets f.Mode.
// It skips the folders that are in made, and adds the others to made.
func (f Folder) makeFolder(name string, made map[string]bool) error {
	if made[name] {
		return nil
	}
	made[name] = true

	if err := f.makeFolder(path.Dir(name), made); err != nil {
		return err
	}
	if err := f.MkdirAll(name, 0o777); err != nil {
		return err
	}
	if f.Mode == 0 {
		return nil
	}
	return f.Chmod(name, f.Mode)
}

// diskError marks the failure of a local file as final, since no retry would help. It returns nil for nil.
func diskError(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return ErrNoRoom
	}
	return retry.Final(err)
}
