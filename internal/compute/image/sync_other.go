//go:build !linux

package image

import "syscall"

// syncFilesystem flushes all file systems to disk, because only Linux has a call for a single one.
func syncFilesystem(string) error {
	return syscall.Sync()
}
