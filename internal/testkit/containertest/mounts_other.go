//go:build !linux

package containertest

import "syscall"

func ownMounts() *syscall.SysProcAttr { return nil }
