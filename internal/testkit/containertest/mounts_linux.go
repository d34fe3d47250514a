package containertest

import "syscall"

// ownMounts gives a daemon a mount namespace, so that whatever it mounts goes with it.
func ownMounts() *syscall.SysProcAttr { return &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS} }
