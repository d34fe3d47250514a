//go:build !linux

package agent

import (
	"context"
	"errors"
	"net"
)

func dialInside(context.Context, string) (net.Conn, error) {
	return nil, errors.New("a socket does not lead into the engine's virtual machine")
}
