package containertest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// scratch lasts as long as the test binary, and every user can read it.
var scratch string

// Main runs a package's tests. A package that uses Binary must call it from TestMain.
func Main(m *testing.M) {
	scratch = testkit.Must(os.MkdirTemp("", "execplan-test"))
	defer func() { _ = os.RemoveAll(scratch) }()
	if err := os.Chmod(scratch, 0o755); err != nil {
		panic(err)
	}
	m.Run()
}

// Binary returns the path of execplan, installed outside the checkout as a user would install it.
var Binary = sync.OnceValue(func() string {
	if scratch == "" {
		panic("call testkit.Main from TestMain")
	}
	install := exec.Command("go", "install", "./cmd/execplan")
	install.Dir, install.Env = testkit.Checkout(), append(os.Environ(), "GOBIN="+scratch)
	if said, err := install.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("go install: %v: %s", err, said))
	}
	return filepath.Join(scratch, "execplan")
})
