package agent

import (
	"net"
	"os"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

func TestALinkInPlaceOfJupytersSocketIsNotFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	listener, err := net.Listen("unix", "real")
	testkit.Check(t, err)
	defer listener.Close()
	testkit.Check(t, os.Symlink("real", "link"))

	conn, err := dialContainerSocket(t.Context(), "real")
	testkit.Check(t, err)
	testkit.Check(t, conn.Close())

	conn, err = dialContainerSocket(t.Context(), "link")
	if err == nil {
		_ = conn.Close()
		t.Error("got a connection through the link, want an error")
	}
}
