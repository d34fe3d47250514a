package unixsocket_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/unixsocket"
	"github.com/execplan/execplan/internal/testkit"
)

// expectWorkingSocket listens at path, connects to it, and sends a message through.
func expectWorkingSocket(t *testing.T, path string) {
	t.Helper()
	listener := testkit.Must(unixsocket.Listen(t.Context(), path))
	defer listener.Close()
	testkit.Equal(t, "the type of the file", testkit.Must(os.Stat(path)).Mode().Type(), fs.ModeSocket)

	client := testkit.Must(unixsocket.Dial(t.Context(), path))
	server := testkit.Must(listener.Accept())
	defer server.Close()

	testkit.Must(io.WriteString(client, "hello"))
	testkit.Check(t, client.Close())
	testkit.Equal(t, "the message", string(testkit.Must(io.ReadAll(server))), "hello")
}

func TestAPathOfAnyLengthWorks(t *testing.T) {
	for _, folder := range []string{"short", strings.Repeat("long", 50)} {
		dir := filepath.Join(t.TempDir(), folder)
		expectWorkingSocket(t, filepath.Join(dir, "socket"))
		testkit.Equal(t, "the new folder's mode", testkit.Must(os.Stat(dir)).Mode().Perm(), 0o700)
	}
}

func TestListeningReplacesWhatACrashLeft(t *testing.T) {
	dir := testkit.Tree{"socket": ""}.Write(t)
	expectWorkingSocket(t, filepath.Join(dir, "socket"))
}

func TestDialingAMissingSocketSaysThatItDoesNotExist(t *testing.T) {
	_, err := unixsocket.Dial(t.Context(), filepath.Join(t.TempDir(), "socket"))
	if !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want fs.ErrNotExist", err)
	}
}
