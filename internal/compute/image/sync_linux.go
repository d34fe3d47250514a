package image

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncFilesystem flushes to disk the file system that holds dir. It is called after an image is unpacked,
// so that a power cut cannot leave empty files in the cache.
func syncFilesystem(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer file.Close()
	return os.NewSyscallError("syncfs", unix.Syncfs(int(file.Fd())))
}
