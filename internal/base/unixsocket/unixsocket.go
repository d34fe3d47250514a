// Package unixsocket opens Unix sockets in a folder, however long its path is.
package unixsocket

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

// maxPath is the longest that every system takes in a socket's address.
const maxPath = 100

// Listen takes the place of any earlier socket at the path. Only the user can enter a folder that it makes.
func Listen(ctx context.Context, path string) (listener net.Listener, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err = shorten(path, func(path string) error {
		listener, err = new(net.ListenConfig).Listen(ctx, "unix", path)
		return err
	})
	return listener, err
}

// Dial connects to one.
func Dial(ctx context.Context, path string) (conn net.Conn, err error) {
	err = shorten(path, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

// shorten calls use with a path that is short enough, through a link if need be.
func shorten(path string, use func(path string) error) error {
	if len(path) <= maxPath {
		return use(path)
	}
	short, err := os.MkdirTemp("/tmp", "execplan")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(short) }()
	if err := os.Symlink(filepath.Dir(path), filepath.Join(short, "d")); err != nil {
		return err
	}
	return use(filepath.Join(short, "d", filepath.Base(path)))
}
