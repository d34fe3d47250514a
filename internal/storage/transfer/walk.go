package transfer

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
)

// Walk calls visit for everything under root: each folder before its content, and the names in a folder in order.
// It does not follow symbolic links. If visit returns an error, the walk ends with that error.
//
// When a folder cannot be read, visit is called for it again, with a nil info and the error.
func Walk(root *os.Root, visit func(name string, info fs.FileInfo, err error) error) error {
	return walkFolder(root, ".", visit)
}

func walkFolder(root *os.Root, folder string, visit func(name string, info fs.FileInfo, err error) error) error {
	entries, err := readFolder(root, folder)
	if err != nil {
		return visit(folder, nil, err)
	}

	for _, entry := range entries {
		name := path.Join(folder, entry.Name())
		if err := visit(name, entry, nil); err != nil {
			return err
		}
		if !entry.IsDir() {
			continue
		}
		if err := walkFolder(root, name, visit); err != nil {
			return err
		}
	}
	return nil
}

// readFolder returns a folder's entries, sorted by name. It does not use fs.ReadDir, which refuses a name that is
// not UTF-8. Such a name must reach the caller, so that the user can be told which name is bad.
func readFolder(root *os.Root, name string) ([]fs.FileInfo, error) {
	// If a named pipe has taken the folder's place, the "/." makes Open fail instead of block.
	folder, err := root.Open(name + "/.")
	if err != nil {
		return nil, err
	}
	defer folder.Close()

	entries, err := folder.Readdir(0)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(entries, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, nil
}

// FileFromInfo converts what Walk has found to a File. ok is false for what cannot be stored, such as a link, a pipe or a device.
func FileFromInfo(name string, info fs.FileInfo) (file File, ok bool) {
	if info.IsDir() {
		return File{Name: name, Folder: true}, true
	}
	return File{Name: name, Size: info.Size()}, info.Mode().IsRegular()
}
