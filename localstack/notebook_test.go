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

// withIngress runs the proxy that on AWS is a service behind a balancer.
func withIngress(t *testing.T, d deployment, port string) {
	program := filepath.Join(t.TempDir(), "agent")
	testkit.Check(t, os.WriteFile(program, testkit.Must(goimage.Compile(t.Context(), "github.com/execplan/execplan/cmd/agent", runtime.GOARCH)), 0o700))
	proxy := exec.CommandContext(t.Context(), program, "ingress", "127.0.0.1:"+port)
	proxy.Env = []string{entrypoint.PlannerVariable + "=" + d.stack.URL}
	testkit.Check(t, proxy.Start())
	t.Cleanup(func() { _ = proxy.Wait() })
	testkit.Eventually(t, "the ingress listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
}

func noIngress(t *testing.T, d deployment) {
	got := d.caller(t).Plan(scenario.Notebook("notebook: " + scenario.Site(t, testkit.Tree{"a": "{}"}) + "/a"))
	if len(got.Alternatives) != 1 || got.Alternatives[0].Text != "in batch mode" {
		t.Errorf("got %+v", got)
	}
}
