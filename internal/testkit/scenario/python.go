package scenario

import (
	"os/exec"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Pytest runs the Python client's tests against the planner. env has more environment variables, and args has more arguments for pytest.
func (p Planner) Pytest(t testing.TB, env []string, args ...string) {
	t.Helper()
	python := testkit.Python(t, "the Python client's suite")

	// With -B and no cache provider, pytest writes nothing into the checkout.
	pytest := exec.CommandContext(t.Context(), python, "-B", "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider")
	pytest.Args = append(pytest.Args, args...)
	pytest.Dir = testkit.RepoPath("python")
	pytest.Env = []string{
		"PYTHONPATH=src",
		"HOME=" + t.TempDir(),
		"TZ=Pacific/Honolulu", // A zone far from UTC shows code that mixes up local time and UTC.
		"TEST_PLANNER=" + p.URL,
		"TEST_PROBE=" + p.Probe,
	}
	pytest.Env = append(pytest.Env, env...)
	t.Log(Output(t, pytest))
}
