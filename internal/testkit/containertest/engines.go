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

// podmanConfig lowers Podman's default limits on open files and on processes.
// If the tests themselves run in a sandbox, the defaults are above what even root may set.
const podmanConfig = `[containers]
default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
`

// Dockerd starts a Docker daemon for one test, and returns its socket. The daemon does not change the machine's network.
func Dockerd(t testing.TB) string {
	const suite = "the Docker suite"
	testkit.NeedPrograms(t, suite, "dockerd")
	testkit.NeedRoot(t, suite)

	dir, socket := newEngineDir(t)
	config := filepath.Join(dir, "daemon.json")
	testkit.Check(t, os.WriteFile(config, []byte("{}"), 0o600))

	daemon := exec.Command("dockerd",
		"--host", "unix://"+socket,
		"--config-file", config,
		"--data-root", filepath.Join(dir, "data"),
		"--exec-root", filepath.Join(dir, "exec"),
		"--pidfile", filepath.Join(dir, "pid"),
		"--bridge=none", "--iptables=false", "--ip-forward=false", "--ip-masq=false",
	)
	startEngine(t, daemon, dir, socket)
	return socket
}

// Podman starts a Podman service for one test, and returns its socket.
func Podman(t testing.TB) string {
	const suite = "the Podman suite"
	testkit.NeedPrograms(t, suite, "podman")
	testkit.NeedRoot(t, suite)

	dir, socket := newEngineDir(t)
	config := filepath.Join(dir, "containers.conf")
	testkit.Check(t, os.WriteFile(config, []byte(podmanConfig), 0o600))

	// With --time=0, the service does not exit when it is idle.
	service := exec.Command("podman",
		"--root", filepath.Join(dir, "data"),
		"--runroot", filepath.Join(dir, "run"),
		"--tmpdir", filepath.Join(dir, "tmp"),
		"--cgroup-manager=cgroupfs", "--events-backend=file",
		"system", "service", "--time=0", "unix://"+socket,
	)
	service.Env = append(os.Environ(), "CONTAINERS_CONF="+config)
	startEngine(t, service, dir, socket)
	return socket
}

// newEngineDir returns a temporary folder for an engine's files, and the path for its socket.
func newEngineDir(t testing.TB) (dir, socket string) {
	dir = testkit.Must(os.MkdirTemp("/tmp", "engine")) //nolint:usetesting // The path of t.TempDir is too long for a socket.
	t.Cleanup(func() {
		testkit.Eventually(t, "the engine's files can be removed", func() bool { return os.RemoveAll(dir) == nil })
	})
	return dir, filepath.Join(dir, "engine.sock")
}

// startEngine runs an engine until the test ends, and waits until it answers on its socket.
func startEngine(t testing.TB, engine *exec.Cmd, dir, socket string) {
	logPath := filepath.Join(dir, "log")
	log := testkit.Must(os.Create(logPath))
	defer log.Close()

	engine.Dir = dir
	engine.Stdout = log
	engine.Stderr = log
	engine.SysProcAttr = newMountNamespace()
	testkit.Check(t, engine.Start())

	exited := make(chan struct{})
	go func() {
		_ = engine.Wait() // An early exit is reported below, with the log.
		close(exited)
	}()
	t.Cleanup(func() {
		_ = engine.Process.Signal(syscall.SIGTERM) // This fails if it has exited already.
		<-exited
	})

	testkit.Eventually(t, "the engine answers", func() bool {
		if isClosed(exited) {
			t.Fatalf("%s exited:\n%s", engine.Path, testkit.Must(os.ReadFile(logPath)))
		}
		return EngineCall(socket, http.MethodGet, "/_ping") == http.StatusOK
	})
}

// EngineCall makes one call to the Docker Engine API. It returns the HTTP status, or 0 if there is no answer.
func EngineCall(socket, method, path string) int {
	dialSocket := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: dialSocket}}

	request := testkit.Must(http.NewRequest(method, "http://engine"+path, nil))
	response, err := client.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
