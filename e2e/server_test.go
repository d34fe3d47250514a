// Package e2e tests the installed binary on this machine, as its users run it.
package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestMain(m *testing.M) { containertest.Main(m) }

// server is "execplan serve" with a pool of 8 cores, and a registry with the probe.
type server struct {
	apitest.Caller
	scenario.Planner
	command *containertest.Command
	data    string
	flags   []string
	// adjust, if set, changes the command before each start.
	adjust func(*containertest.Command)
}

func newServer(t testing.TB, flags ...string) *server {
	s := &server{Caller: apitest.Caller{T: t}, data: dataFolder(t), flags: flags}
	s.Probe, s.Notice = containertest.NewRegistry(t).PushProbe(t), 3*time.Second
	return s
}

// dataFolder returns a folder that any user can use.
func dataFolder(t testing.TB) string {
	dir := testkit.Must(os.MkdirTemp("", "execplan-data")) //nolint:usetesting // a test's own folder is closed to other users
	testkit.Check(t, os.Chmod(dir, 0o777))
	t.Cleanup(func() { _ = disk.RemoveAll(dir) })
	return filepath.Join(dir, "data")
}

func mustServe(t testing.TB, flags ...string) *server { return newServer(t, flags...).start() }

var listening = regexp.MustCompile(`https?://\S+`)

// start starts the server, on a new port each time.
func (s *server) start() *server {
	s.T.Helper()
	s.command = containertest.Execplan(s.T, append([]string{"serve", "--listen", "127.0.0.1:0", "--data", s.data, "--cores", "8", "--memory", "8"}, s.flags...)...)
	if s.adjust != nil {
		s.adjust(s.command)
	}
	s.command.Begin().AwaitOutput("with data in")
	s.Caller.URL = listening.FindString(s.command.Out.String())
	s.Planner.URL = s.Caller.URL
	if len(s.flags) == 0 && strings.Contains(s.Do("GET", "/availability", "").Body, ">false<") {
		s.T.Log(&s.command.Err)
		testkit.Missing(s.T, "the end-to-end suite", "Linux, as root or with user namespaces")
	}
	return s
}

func (s *server) kill() {
	testkit.Check(s.T, s.command.Process.Signal(syscall.SIGKILL))
	s.command.Code()
}

func (s *server) tasks() string { return filepath.Join(s.data, "tasks") }

// expectNothingLeft checks that the whole pool is free now, and that no task is left on disk.
func (s *server) expectNothingLeft() {
	s.T.Helper()
	o := s.Offer(s.Request() + "resources: {compute: {mincores: 8}}")
	if start := o.Datetime[0].Start.Start; start.After(time.Now()) {
		s.T.Errorf("the whole pool is free only from %v", start)
	}
	testkit.Eventually(s.T, "no task is left", func() bool { return len(testkit.Must(filepath.Glob(s.tasks()+"/*-*"))) == 0 })
}

// configFile writes a configuration, and returns the flag that names it.
func configFile(t testing.TB, text string) string {
	path := filepath.Join(filepath.Dir(dataFolder(t)), "config.yaml")
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o644))
	return "--config=" + path
}

func TestBlackBox(t *testing.T) { scenario.Run(t, mustServe(t).Planner) }

func TestBlackBoxOnDocker(t *testing.T) {
	s, socket := newServer(t), containertest.Dockerd(t)
	s.adjust = func(c *containertest.Command) { c.Env = append(c.Env, "DOCKER_HOST=unix://"+socket) }
	s.start().command.AwaitOutput("the engine at unix://" + socket)
	scenario.Run(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}

func TestServeRefusesWhatWouldBeUnsafeOrWrong(t *testing.T) {
	s := mustServe(t, "--cores=0")
	serve := func(flags ...string) *containertest.Command {
		return containertest.Execplan(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
	}
	serve("--listen", "0.0.0.0:0").Expect(1, "will not listen", "ssh -L")
	serve("--listen", ":0").Expect(1, "will not listen")
	serve("--listen", strings.TrimPrefix(s.Caller.URL, "http://")).Expect(1, "in use", "--listen")
	serve("--data", s.data).Expect(1, "another planner is using")
	serve(configFile(t, "pools:\n  core: 4")).Expect(1, `pools[0].core (line 2): unknown key; the nearest known name is "cores"`)
	serve("--memory", "lots").Expect(1, "is not a size")

	if got := s.Plan(s.Request()); got.Result != "NO" || got.Reasons[0].Code != "no-pool" {
		t.Errorf("with no cores: got %+v", got)
	}
}

func TestWithNoRunnerItSaysSoAndAnswersNo(t *testing.T) {
	s := mustServe(t, "--runner=docker")
	s.command.AwaitOutput("no container can run on this machine")
	if got := s.Do("GET", "/availability", "").Body; !strings.Contains(got, ">false<") || !strings.Contains(got, "start it") || s.Plan(s.Request()).Result != "NO" {
		t.Errorf("got %s, want it unavailable with the fix, and NO", got)
	}
	containertest.Execplan(t, "run", "--runner=docker", s.Probe).Expect(125, "no container can run on this machine")
}

func TestTheExampleConfigurationSetsTheCatalogue(t *testing.T) {
	s := mustServe(t, "--config", testkit.Checkout("examples", "config.yaml"))
	if s.Do("GET", "/availability", ""); strings.Contains(s.command.Err.String(), "no container can run") {
		testkit.Missing(t, "the end-to-end suite", "Linux, as root or with user namespaces")
	}
	o := s.Offer(string(testkit.Must(os.ReadFile(testkit.Checkout("examples", "newton.yaml")))))
	if o.Platform.Name != "example-observatory" || o.Platform.Shape != "small" || o.Cost.Currency != "EUR" || o.Cost.Max != 0.008333 {
		t.Errorf("got %+v at %+v", o.Platform, o.Cost)
	}
	if got := s.Plan(s.Request() + "datetime: {minduration: 2h}").Reasons; len(got) != 2 || got[0].Code != "image-not-allowed" || got[1].Code != "duration" {
		t.Errorf("got %+v, want the image and the duration refused", got)
	}
}
