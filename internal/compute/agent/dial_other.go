//go:build !linux

package agent

import (
	"context"
	"errors"
	"net"
)

// dialContainerSocket always fails. On systems other than Linux, containers run in a virtual machine,
// and a socket in a shared folder does not work across that machine's boundary.
func dialContainerSocket(context.Context, string) (net.Conn, error) {
	return nil, errors.New("a socket does not lead into the engine's virtual machine")
}
