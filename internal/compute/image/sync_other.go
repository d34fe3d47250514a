//go:build !linux

package image

import "syscall"

// syncFilesystem writes out all file systems, because only Linux has a call for a single one.
func syncFilesystem(string) error {
	return syscall.Sync()
}
