package agent

import (
	"context"
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// dialInside connects to a socket in a folder that the container can write. The container could put a link
// there, to a socket of this machine. So the file is held first, and it is that very file that is called.
func dialInside(ctx context.Context, path string) (net.Conn, error) {
	held, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(held) }()
	var stat unix.Stat_t
	if err := unix.Fstat(held, &stat); err != nil || stat.Mode&unix.S_IFMT != unix.S_IFSOCK {
		return nil, errors.New("it is not a socket")
	}
	return new(net.Dialer).DialContext(ctx, "unix", fmt.Sprint("/proc/self/fd/", held))
}
