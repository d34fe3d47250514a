package localstack

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// startIngress starts the proxy that leads browsers to notebooks. On AWS it is an ECS service behind a load balancer.
func startIngress(t *testing.T, d deployment, port string) {
	compiled := testkit.Must(goimage.Compile(t.Context(), "github.com/execplan/execplan/cmd/agent", runtime.GOARCH))
	program := filepath.Join(t.TempDir(), "agent")
	testkit.Check(t, os.WriteFile(program, compiled, 0o700))

	address := "127.0.0.1:" + port
	proxy := exec.CommandContext(t.Context(), program, "ingress", address)
	proxy.Env = []string{entrypoint.PlannerVariable + "=" + d.stack.URL}
	testkit.Check(t, proxy.Start())
	t.Cleanup(func() { _ = proxy.Wait() })

	testkit.Eventually(t, "the ingress listens", func() bool {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		_ = conn.Close()
		return true
	})
}

func testNotebookWithoutIngress(t *testing.T, d deployment) {
	notebookURL := scenario.ServeFiles(t, testkit.Tree{"a": "{}"}) + "/a"
	got := d.caller(t).Plan(scenario.NotebookRequest("notebook: " + notebookURL))
	if len(got.Alternatives) != 1 || got.Alternatives[0].Text != "in batch mode" {
		t.Errorf("got %+v, want batch mode as the only alternative", got)
	}
}
