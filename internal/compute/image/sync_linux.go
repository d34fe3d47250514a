package image

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// syncFilesystem makes a freshly unpacked tree durable, so that a power cut cannot leave empty files in the cache.
func syncFilesystem(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(file.Fd())), file.Close())
}
