package agent

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

func TestALinkInPlaceOfJupytersSocketIsNotFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	listener, err := net.Listen("unix", "real")
	if err != nil || os.Symlink("real", "link") != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	for name, want := range map[string]bool{"real": true, "link": false} {
		conn, err := dialInside(t.Context(), filepath.Join(".", name))
		if got := err == nil && conn.Close() == nil; got != want {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
