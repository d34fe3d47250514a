//go:build !linux

package containertest

import "syscall"

// newMountNamespace asks for nothing, because only Linux has mount namespaces.
func newMountNamespace() *syscall.SysProcAttr {
	return nil
}
