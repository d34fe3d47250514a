package runnertest

import (
	"archive/tar"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// The tests in this file check what a container runs, what it can see, and which limits it has.

func testExitCode(t *testing.T, s suite) {
	s.launch(t, s.probe("say=out")).expectSuccess("out\n")
	s.launch(t, s.probe("complain=err", "exit=3")).expect(3, "", "err\n")
}

// pushConfiguredImage pushes an image that has its own entrypoint, command, environment and working folder.
// Tests run in parallel, so each must use a different tag.
func (s suite) pushConfiguredImage(t *testing.T, tag string) string {
	config := v1.Config{
		Entrypoint: []string{"probe", "say=entrypoint"},
		Cmd:        []string{"env=BAND", "env=DEPTH", "whoami"},
		Env:        []string{"PATH=/", "BAND=g", "DEPTH=25"},
		WorkingDir: "/not/made/yet",
	}
	return s.registry.Push(t, "configured:"+tag, config, containertest.ProbeLayer())
}

func testImageSettings(t *testing.T, s suite) {
	image := s.pushConfiguredImage(t, "settings")
	s.launch(t, newContainer(image)).expectSuccess("entrypoint\nBAND=g\nDEPTH=25\n0:0 in /not/made/yet\n")
}

func testOverrides(t *testing.T, s suite) {
	container := newContainer(s.pushConfiguredImage(t, "overrides"), "env=BAND", "env=DEPTH", "whoami")
	container.Environment = map[string]string{"BAND": "r"}
	container.Workdir = "/elsewhere"
	s.launch(t, container).expectSuccess("entrypoint\nBAND=r\nDEPTH=25\n0:0 in /elsewhere\n")

	container.Entrypoint = []string{"/probe", "say=mine"}
	container.Command = nil
	s.launch(t, container).expectSuccess("mine\n")
}

func testImageUser(t *testing.T, s suite) {
	passwd := textFile("etc/passwd", "vera:x:1234:56::/home/vera:/bin/sh\n")
	home := goimage.Entry{Header: tar.Header{
		Typeflag: tar.TypeDir,
		Name:     "home/vera/",
		Mode:     0o700,
		Uid:      1234,
		Gid:      56,
	}}
	config := v1.Config{User: "vera", Entrypoint: []string{"/probe"}}
	image := s.registry.Push(t, "user:1", config, containertest.ProbeLayer(), newLayer(passwd, home))

	container := newContainer(image, "whoami", "env=HOME", "write=/home/vera/mine", "write=/etc/theirs")
	s.launch(t, container).expectSuccess("1234:56 in /\nHOME=/home/vera\nwrite: <nil>\nwrite: open /etc/theirs: permission denied\n")
}

func testArguments(t *testing.T, s suite) {
	const awkward = "$(HOME) `id`; \"é\" 'x' \\ \n%s *"
	long := strings.Repeat("y", 50_000)

	container := s.probe("say="+awkward, "env=TEXT", "say="+long)
	container.Environment = map[string]string{"TEXT": awkward}
	s.launch(t, container).expectSuccess(awkward + "\nTEXT=" + awkward + "\n" + long + "\n")
}

func testIsolation(t *testing.T, s suite) {
	hostFile := filepath.Join(t.TempDir(), "secret")
	testkit.Check(t, os.WriteFile(hostFile, []byte("of the host"), 0o644))
	s.launch(t, s.probe("read="+hostFile, "write=/mark", "read=/mark")).expectSuccess("no " + hostFile + "\nwrite: <nil>\nwritten\n")

	// The next container of the same image does not see what the first container wrote.
	s.launch(t, s.probe("read=/mark")).expectSuccess("no /mark\n")

	launched := s.launch(t, s.probe("environ"))
	environment := launched.wait().log
	hasToken := strings.Contains(environment, launched.spec.Token)
	// The probe prints its variables on one line, with spaces between them. So the added space marks the end of the value.
	hasHostPath := strings.Contains(environment, os.Getenv("PATH")+" ")
	if hasToken || hasHostPath || !strings.Contains(environment, "PATH=") {
		t.Errorf("got the environment %s, want a PATH, and neither the agent's token nor the host's variables", environment)
	}
}

// withSmallSize gives a job a quarter of a core and 512 MiB.
func withSmallSize(state *jobState) {
	state.orders.Size = catalogue.Size{Cores: 0.25, Memory: 0.5}
}

func testMemoryLimit(t *testing.T, s suite) {
	// The probe's step "eat=N" uses N MiB of memory.
	s.launch(t, s.probe("eat=100"), withSmallSize).expectSuccess("ate 100\n")

	// Two files of 40 MiB are more than the 64 MiB that Docker gives /dev/shm by default.
	s.launch(t, s.probe("fill=/dev/shm/a:40", "cp=/dev/shm/a:/dev/shm/b"), withSmallSize).expectSuccess("")

	got := s.launch(t, s.probe("sleep=200ms", "eat=900"), withSmallSize).wait()
	hasRightReason := got.failure.Code == document.OutOfMemory || s.MayNotReportOutOfMemory
	if got.exitCode != agentmsg.KilledExitCode || got.log != "" || !hasRightReason {
		t.Errorf("900 MiB in 512: got code %d, failure %+v and output %q; want it killed for memory", got.exitCode, got.failure, got.log)
	}
}

func testCoreLimit(t *testing.T, s suite) {
	// The probe's step "spin" keeps two threads busy for that long, and prints how many cores they got.
	got := s.launch(t, s.probe("spin=2s"), withSmallSize).wait()
	cores, err := strconv.ParseFloat(strings.TrimSpace(got.log), 64)
	testkit.Check(t, err)
	if cores > 0.3 { // The limit is 0.25, and the rest allows for an inexact measurement.
		t.Errorf("two busy threads got %v cores, want at most 0.25", cores)
	}
}

func testLogLimit(t *testing.T, s suite) {
	const (
		floodBytes = 3 << 20
		limitBytes = 1<<20 + 500
		// tailBytes is how much the agent keeps of the end of an output that exceeds the limit.
		tailBytes = 64 << 10
		firstLine = "start\n"
		lastLine  = "end\n"
	)
	output := firstLine + strings.Repeat("x", floodBytes) + lastLine
	head := output[:limitBytes]
	tail := output[len(output)-tailBytes:]
	notice := fmt.Sprintf("\n[execplan: %d bytes are left out here, because the log's limit is %d bytes]\n",
		len(output)-limitBytes-tailBytes, limitBytes)

	container := s.probe("say=start", "flood="+strconv.Itoa(floodBytes), "say=end")
	launched := s.launch(t, container, func(state *jobState) { state.orders.MaxLog = limitBytes })
	launched.expectSuccess(head + notice + tail)
}

func testMissingProgram(t *testing.T, s suite) {
	// The host has /bin/sh, and the probe's image does not.
	container := s.probe()
	container.Entrypoint = []string{"/bin/sh", "-c", "echo the host has this"}
	s.launch(t, container).expectNoStart(document.StartFailed, "/bin/sh")
}
