package transfer

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
)

// Walk visits what a folder holds, each parent before its children, and names in order. It follows no
// link. visit is also given the error of a folder that cannot be read, and ends the walk by returning one.
func Walk(root *os.Root, visit func(name string, info fs.FileInfo, err error) error) error {
	var walk func(folder string) error
	walk = func(folder string) error {
		infos, err := readFolder(root, folder)
		if err != nil {
			return visit(folder, nil, err)
		}
		for _, info := range infos {
			name := path.Join(folder, info.Name())
			if err = visit(name, info, nil); err == nil && info.IsDir() {
				err = walk(name)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	return walk(".")
}

// readFolder does not go through package fs, which would refuse a name that is not UTF-8 before anyone could be told of it.
func readFolder(root *os.Root, name string) ([]fs.FileInfo, error) {
	folder, err := root.Open(name + "/.") // which fails at once for a pipe that has taken the folder's place
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	infos, err := folder.Readdir(0)
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, err
}

// Storable returns the File of what Walk visits, unless it is a link, a pipe or a device.
func Storable(name string, info fs.FileInfo) (_ File, ok bool) {
	if info.IsDir() {
		return File{Name: name, Folder: true}, true
	}
	return File{Name: name, Size: info.Size()}, info.Mode().IsRegular()
}
