//go:build !linux

package testkit

import "syscall"

func ownMounts() *syscall.SysProcAttr { return nil }
