package containertest

import "syscall"

// newMountNamespace gives a process a mount namespace of its own, so that its mounts disappear when it exits.
func newMountNamespace() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
}
