// Package containertest gives tests what they need to run real containers: the execplan program, a registry with images,
// and Docker and Podman engines of their own.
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

// installDir is where Binary installs execplan. It exists while Main runs, and every user can read it.
var installDir string

// Main runs a package's tests. A package that uses Binary must call it from TestMain.
func Main(m *testing.M) {
	installDir = testkit.Must(os.MkdirTemp("", "execplan-test"))
	defer func() { _ = os.RemoveAll(installDir) }()
	if err := os.Chmod(installDir, 0o755); err != nil {
		panic(err)
	}
	m.Run()
}

// Binary returns the path of execplan. The first call installs it outside the checkout, as a user would.
var Binary = sync.OnceValue(installBinary)

func installBinary() string {
	if installDir == "" {
		panic("call containertest.Main from TestMain")
	}

	install := exec.Command("go", "install", "./cmd/execplan")
	install.Dir = testkit.RepoPath()
	install.Env = append(os.Environ(), "GOBIN="+installDir)
	if output, err := install.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("go install: %v: %s", err, output))
	}
	return filepath.Join(installDir, "execplan")
}
