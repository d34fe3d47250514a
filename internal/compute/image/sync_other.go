//go:build !linux

package image

import "syscall"

func syncFilesystem(string) error { return syscall.Sync() }
