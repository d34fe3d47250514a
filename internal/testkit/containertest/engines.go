package containertest

import (
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

// Dockerd starts a Docker daemon of the test's own, which leaves the machine's network alone, and returns its socket.
func Dockerd(t testing.TB) string {
	testkit.NeedRoot(t, "the Docker suite")
	testkit.NeedPrograms(t, "the Docker suite", "dockerd")
	return engine(t, func(dir, socket string) *exec.Cmd {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, "daemon.json"), []byte("{}"), 0o600))
		return exec.Command("dockerd", "--host", "unix://"+socket, "--config-file", filepath.Join(dir, "daemon.json"),
			"--data-root", filepath.Join(dir, "data"), "--exec-root", filepath.Join(dir, "exec"), "--pidfile", filepath.Join(dir, "pid"),
			"--bridge=none", "--iptables=false", "--ip-forward=false", "--ip-masq=false")
	})
}

// Podman starts a Podman service of the test's own, and returns its socket.
func Podman(t testing.TB) string {
	testkit.NeedRoot(t, "the Podman suite")
	testkit.NeedPrograms(t, "the Podman suite", "podman")
	return engine(t, func(dir, socket string) *exec.Cmd {
		// Podman's own default limits are above what a sandboxed root may set.
		settings := filepath.Join(dir, "containers.conf")
		testkit.Check(t, os.WriteFile(settings, []byte("[containers]\ndefault_ulimits = [\"nofile=1024:1024\", \"nproc=4096:4096\"]\n"), 0o600))
		cmd := exec.Command("podman", "--root", filepath.Join(dir, "data"), "--runroot", filepath.Join(dir, "run"), "--tmpdir", filepath.Join(dir, "tmp"),
			"--cgroup-manager=cgroupfs", "--events-backend=file", "system", "service", "--time=0", "unix://"+socket)
		cmd.Env = append(os.Environ(), "CONTAINERS_CONF="+settings)
		return cmd
	})
}

func engine(t testing.TB, command func(dir, socket string) *exec.Cmd) string {
	// The path of a socket must be short, and a test's own folder is not.
	dir := testkit.Must(os.MkdirTemp("/tmp", "engine")) //nolint:usetesting // see above
	socket, logPath := filepath.Join(dir, "engine.sock"), filepath.Join(dir, "log")
	log := testkit.Must(os.Create(logPath))
	defer log.Close()
	cmd := command(dir, socket)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, log, log, ownMounts()
	testkit.Check(t, cmd.Start())
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }()
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		<-exited
		testkit.Eventually(t, "the engine's files can be removed", func() bool { return os.RemoveAll(dir) == nil })
	})

	testkit.Eventually(t, "the engine answers", func() bool {
		select {
		case <-exited:
			t.Fatalf("%s exited:\n%s", cmd.Path, testkit.Must(os.ReadFile(logPath)))
		default:
		}
		return EngineCall(socket, http.MethodGet, "/_ping") == http.StatusOK
	})
	return socket
}

// EngineCall makes one call to the Engine API, and returns its status, or 0 if there is no answer.
func EngineCall(socket, method, path string) int {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}}}
	response, err := client.Do(testkit.Must(http.NewRequest(method, "http://engine"+path, nil)))
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
