// Package unixsocket listens on and connects to Unix sockets, even if their paths are longer than the system allows.
package unixsocket

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

// maxPathBytes is a length that every system accepts for the address of a socket.
const maxPathBytes = 100

// Listen creates a socket at path, in the place of any earlier socket.
// It also creates any missing folders, with a mode that lets only their owner enter them.
func Listen(ctx context.Context, path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}

	address, cleanUp, err := shortAddress(path)
	if err != nil {
		return nil, err
	}
	defer cleanUp()

	var config net.ListenConfig
	return config.Listen(ctx, "unix", address)
}

// Dial connects to the socket at path.
func Dial(ctx context.Context, path string) (net.Conn, error) {
	address, cleanUp, err := shortAddress(path)
	if err != nil {
		return nil, err
	}
	defer cleanUp()

	var dialer net.Dialer
	return dialer.DialContext(ctx, "unix", address)
}

// shortAddress returns an address for the socket at path, which is valid until cleanUp is called.
// If path is too long, the address goes through a temporary symbolic link to the socket's folder.
func shortAddress(path string) (address string, cleanUp func(), err error) {
	if len(path) <= maxPathBytes {
		return path, func() {}, nil
	}

	// The folder is in /tmp, because the path in $TMPDIR may itself be too long.
	tempDir, err := os.MkdirTemp("/tmp", "execplan")
	if err != nil {
		return "", nil, err
	}
	cleanUp = func() { _ = os.RemoveAll(tempDir) }

	link := filepath.Join(tempDir, "d") // Any name will do. One letter keeps the address short.
	if err := os.Symlink(filepath.Dir(path), link); err != nil {
		cleanUp()
		return "", nil, err
	}
	return filepath.Join(link, filepath.Base(path)), cleanUp, nil
}
