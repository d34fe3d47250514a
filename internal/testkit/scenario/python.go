package scenario

import (
	"os/exec"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Output runs a command that must succeed, and returns all that it printed.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v:\n%s", cmd.Args, err, said)
	}
	return string(said)
}

// Pytest runs the Python client's tests against the planner, with further variables and arguments.
func (p Planner) Pytest(t testing.TB, env []string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testkit.Python(t, "the Python client's suite"), append([]string{"-B", "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"}, args...)...)
	cmd.Dir, cmd.Env = testkit.Checkout("python"), append([]string{"PYTHONPATH=src", "HOME=" + t.TempDir(), "TZ=Pacific/Honolulu", "TEST_PLANNER=" + p.URL, "TEST_PROBE=" + p.Probe}, env...)
	t.Log(Output(t, cmd))
}
