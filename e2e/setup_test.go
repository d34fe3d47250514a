// Package e2e tests the installed program on this machine, in the way that its users run it.
package e2e

import (
	"flag"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestMain(m *testing.M) {
	// Most of these tests mostly wait, so more can run at once than a small machine has cores. The flag -parallel overrides this.
	const minParallel = 4
	if err := flag.Set("test.parallel", strconv.Itoa(max(minParallel, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	containertest.Main(m)
}

// noPool is the flag for a server that runs no jobs itself.
const noPool = "--cores=0"

// server is a process of "execplan serve" with a pool of 8 cores, and a registry that has the probe.
type server struct {
	apitest.Caller
	scenario.Planner

	// command is the process that was started last.
	command *containertest.Command
	data    string
	// flags come after the default flags, and so override them.
	flags []string
	// adjust, if set, changes the command before each start.
	adjust func(*containertest.Command)
}

// newServer prepares a server without starting it. Unless the flags have noPool, it skips the test if no container can run here.
func newServer(t testing.TB, flags ...string) *server {
	testkit.Slow(t)
	if !slices.Contains(flags, noPool) {
		needContainers(t)
	}
	return &server{
		Caller:  apitest.Caller{T: t},
		Planner: scenario.Planner{Probe: containertest.NewRegistry(t).PushProbe(t), Notice: 3 * time.Second},
		data:    dataFolder(t),
		flags:   flags,
	}
}

// mustServe starts a server. It gets a new port each time that it starts.
func mustServe(t testing.TB, flags ...string) *server {
	return newServer(t, flags...).start()
}

// serveOnFixedPort starts a server that keeps its port when it starts again.
func serveOnFixedPort(t testing.TB, flags ...string) *server {
	return mustServe(t, append(flags, "--listen=127.0.0.1:"+reservePort(t))...)
}

var urlPattern = regexp.MustCompile(`https?://\S+`)

// awaitListening waits until a started "execplan serve" listens, and returns its URL.
func awaitListening(serve *containertest.Command) string {
	serve.AwaitOutput("with data in")
	return urlPattern.FindString(serve.Out.String())
}

// start starts the server's process, for the first time or again.
func (s *server) start() *server {
	s.T.Helper()
	args := []string{"serve", "--listen", "127.0.0.1:0", "--data", s.data, "--cores", "8", "--memory", "8"}
	s.command = containertest.Execplan(s.T, append(args, s.flags...)...)
	if s.adjust != nil {
		s.adjust(s.command)
	}

	url := awaitListening(s.command.Begin())
	s.Caller.URL = url
	s.Planner.URL = url
	return s
}

// kill ends the server's process with SIGKILL, as a crash would.
func (s *server) kill() {
	s.T.Helper()
	s.signal(syscall.SIGKILL)
	s.command.ExitCode()
}

func (s *server) signal(signal os.Signal) {
	s.T.Helper()
	testkit.Check(s.T, s.command.Process.Signal(signal))
}

func (s *server) url() string {
	return s.Caller.URL
}

// address returns the server's host and port.
func (s *server) address() string {
	return strings.TrimPrefix(s.url(), "http://")
}

// tasks returns the folder that has a folder for each task of the runner.
func (s *server) tasks() string {
	return filepath.Join(s.data, "tasks")
}

// get returns the body of the reply to a GET.
func (s *server) get(target string) string {
	s.T.Helper()
	return s.Do(http.MethodGet, target, "").Body
}

// runJob books a request, and returns the job once it has ended.
func (s *server) runJob(request string) document.Job {
	s.T.Helper()
	return scenario.RunJob(s.Caller, request)
}

// awaitStep waits until a job is at a step, or has passed it.
func (s *server) awaitStep(ident string, step document.Step) {
	s.T.Helper()
	isStep := func(event document.Event) bool { return event.Step == step }
	testkit.Eventually(s.T, "the job has reached the step "+string(step), func() bool {
		return slices.ContainsFunc(s.Job(ident).History, isStep)
	})
}

// expectRefusal checks that a request gets NO, and for which reasons.
func (s *server) expectRefusal(request string, want ...document.Code) {
	s.T.Helper()
	response := s.Plan(request)
	var codes []document.Code
	for _, reason := range response.Reasons {
		codes = append(codes, reason.Code)
	}
	if response.Result != document.No || !slices.Equal(codes, want) {
		s.T.Errorf("%s\ngot %s with %+v, want NO with %q", request, response.Result, response.Reasons, want)
	}
}

// expectNothingLeft checks that the whole pool is free now, and that no task is left on disk.
func (s *server) expectNothingLeft() {
	s.T.Helper()
	wholePool := s.Offer(s.Request() + "resources: {compute: {mincores: 8}}")
	if start := wholePool.Datetime[0].Start.Start; start.After(time.Now()) {
		s.T.Errorf("the whole pool is free only from %v", start)
	}
	testkit.Eventually(s.T, "no task is left", func() bool { return len(glob(s.tasks()+"/*-*")) == 0 })
}

// containerSupport remembers whether the built-in runtime works on this machine.
var containerSupport struct {
	once sync.Once
	// problem is what a server said about its runner, or empty if containers can run.
	problem string
}

// needContainers skips a test if no container can run on this machine. The first call starts a server to find out.
func needContainers(t testing.TB) {
	t.Helper()
	containerSupport.once.Do(func() {
		s := &server{Caller: apitest.Caller{T: t}, data: dataFolder(t)}
		if availability := s.start().get("/availability"); strings.Contains(availability, ">false<") {
			containerSupport.problem = availability
		}
		s.kill()
	})
	if containerSupport.problem != "" {
		t.Log(containerSupport.problem)
		testkit.Missing(t, "the end-to-end suite", "Linux, as root or with user namespaces")
	}
}

// useDocker returns a value for server.adjust that makes the server find a Docker daemon through its environment.
func useDocker(socket string) func(*containertest.Command) {
	return func(c *containertest.Command) { c.WithEnv("DOCKER_HOST=unix://" + socket) }
}

// inMountNamespace changes a command so that a shell script runs it in a new mount namespace.
// The script gets argument as $0, and the command as "$@". Its mounts do not affect the rest of the machine.
func inMountNamespace(c *containertest.Command, script, argument string) {
	c.Path = testkit.Must(exec.LookPath("unshare"))
	c.Args = append([]string{"unshare", "--mount", "sh", "-c", script, argument}, c.Args...)
}

// The ports from reservePort are below those that Linux and macOS hand out by themselves.
const (
	firstReservedPort = 20_000
	reservedPortCount = 12_000
)

var (
	// portOffset is random, so that two runs of this suite on one machine use different ports.
	portOffset = rand.IntN(reservedPortCount)
	portsTried atomic.Int32
)

// reservePort returns a free port of loopback. While nothing listens on it, no other test or connection gets it by chance.
func reservePort(t testing.TB) string {
	var port string
	testkit.Eventually(t, "a port is free", func() bool {
		offset := (portOffset + int(portsTried.Add(1))) % reservedPortCount
		port = strconv.Itoa(firstReservedPort + offset)
		listener, err := net.Listen("tcp", "127.0.0.1:"+port)
		if err != nil {
			return false
		}
		return listener.Close() == nil
	})
	return port
}

// dataFolder returns the path for a data folder, which any user can create.
func dataFolder(t testing.TB) string {
	parent := testkit.Must(os.MkdirTemp("", "execplan-data")) //nolint:usetesting // Other users cannot enter t.TempDir.
	testkit.Check(t, os.Chmod(parent, 0o777))
	t.Cleanup(func() { _ = disk.RemoveAll(parent) })
	return filepath.Join(parent, "data")
}

// configFlag writes a configuration file that any user can read, and returns the flag that names it.
func configFlag(t testing.TB, text string) string {
	path := filepath.Join(filepath.Dir(dataFolder(t)), "config.yaml")
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o644))
	return "--config=" + path
}

// writeFile writes a temporary file named "file", and returns its path.
func writeFile(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	testkit.Check(t, err)
	return string(content)
}

func glob(pattern string) []string {
	return testkit.Must(filepath.Glob(pattern))
}

// runInCheckout runs a program at the top of the checkout, and returns what it printed. The program must succeed.
func runInCheckout(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = testkit.RepoPath()
	return scenario.Output(t, cmd)
}
