package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// RemoveAll is like os.RemoveAll, but it also removes read-only folders, which container images often have.
func RemoveAll(path string) error {
	err := os.RemoveAll(path)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	makeFoldersWritable(path)
	return os.RemoveAll(path)
}

// makeFoldersWritable ignores errors. If a folder stays read-only, the removal that follows reports it.
func makeFoldersWritable(root string) {
	_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, privateDirMode)
		}
		return nil
	})
}

// LinkAll makes the file or tree at the path "from" appear at the path "to" as well, with hard links. It copies a file that
// cannot be linked, such as a file on another disk. It skips names that start with TempPrefix, which are still being written.
// If "from" does not exist, LinkAll does nothing.
func LinkAll(from, to string) error {
	root, err := filepath.EvalSymlinks(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}

	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		target := filepath.Join(to, strings.TrimPrefix(path, root))
		unfinished := strings.HasPrefix(entry.Name(), TempPrefix)
		switch {
		case unfinished && entry.IsDir():
			return filepath.SkipDir
		case unfinished:
			return nil
		case entry.IsDir():
			return os.MkdirAll(target, privateDirMode)
		default:
			return linkOrCopy(path, target)
		}
	})
}

func linkOrCopy(from, to string) error {
	if err := os.Link(from, to); err == nil {
		return nil
	}

	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()

	return Write(to, func(w io.Writer) error {
		_, err := io.Copy(w, source)
		return err
	})
}
