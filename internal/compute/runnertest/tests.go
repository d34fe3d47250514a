package runnertest

import (
	"archive/tar"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/mutate"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

const startsOnTime = "a cached image starts at its instant, within a second"

var tests = map[string]func(*testing.T, suite){
	"the exit code and both streams come back":                       exitCode,
	"the image's entrypoint, environment and folder are honoured":    imageSettings,
	"the request overrides the image":                                overrides,
	honoursUser:                                                      imageUser,
	"arguments reach the container as they are":                      arguments,
	"a container sees only its own image, and changes only its copy": isolation,
	"later layers replace and delete files":                          layers,
	startsOnTime:                                                     onTime,
	"a start that is too late does not happen":                       tooLate,
	"the time limit asks first, with the image's signal":             timeLimit,
	"a container that ignores the signal is killed":                  stubborn,
	"start and limit hold while the planner is down":                 plannerDown,
	"an order to stop ends the container":                            stopOrder,
	"a shortened limit takes effect":                                 shortened,
	enforcesMemory:                                                   memory,
	enforcesCores:                                                    cores,
	"output past the limit keeps its start and its end":              logLimit,
	"a bad image fails with its cause":                               badImages,
	"a layer that writes outside the root is refused":                escapes,
	"a registry that fails for a moment is tried again":              busyRegistry,
	"a missing program fails to start":                               missingProgram,
	"launching twice runs once":                                      launchTwice,
	"without the claim nothing runs":                                 noClaim,
	"removing ends a running task":                                   remove,
	"a container removed behind our back does not succeed":           destroyed,
}

func exitCode(t *testing.T, s suite) {
	s.launch(t, container(s.probe, "say=out")).expect(0, "", "out\n")
	s.launch(t, container(s.probe, "complain=err", "exit=3")).expect(3, "", "err\n")
}

func (s suite) configured(t *testing.T) string {
	return s.registry.Push(t, "configured:"+strconv.Itoa(len(t.Name())), v1.Config{
		Entrypoint: []string{"probe", "say=entrypoint"},
		Cmd:        []string{"env=BAND", "env=DEPTH", "whoami"},
		Env:        []string{"PATH=/", "BAND=g", "DEPTH=25"},
		WorkingDir: "/not/made/yet",
	}, containertest.ProbeLayer())
}

func imageSettings(t *testing.T, s suite) {
	s.launch(t, container(s.configured(t))).expect(0, "", "entrypoint\nBAND=g\nDEPTH=25\n0:0 in /not/made/yet\n")
}

func overrides(t *testing.T, s suite) {
	c := container(s.configured(t), "env=BAND", "env=DEPTH", "whoami")
	c.Environment, c.Workdir = map[string]string{"BAND": "r"}, "/elsewhere"
	s.launch(t, c).expect(0, "", "entrypoint\nBAND=r\nDEPTH=25\n0:0 in /elsewhere\n")

	c.Entrypoint, c.Command = []string{"/probe", "say=mine"}, nil
	s.launch(t, c).expect(0, "", "mine\n")
}

func imageUser(t *testing.T, s suite) {
	home := goimage.Entry{Header: tar.Header{Typeflag: tar.TypeDir, Name: "home/vera/", Mode: 0o700, Uid: 1234, Gid: 56}}
	users := testkit.Must(goimage.Layer(goimage.File("etc/passwd", []byte("vera:x:1234:56::/home/vera:/bin/sh\n")), home))
	image := s.registry.Push(t, "user:1", v1.Config{User: "vera", Entrypoint: []string{"/probe"}}, containertest.ProbeLayer(), users)
	s.launch(t, container(image, "whoami", "env=HOME", "write=/home/vera/mine", "write=/etc/theirs")).
		expect(0, "", "1234:56 in /\nHOME=/home/vera\nwrite: <nil>\nwrite: open /etc/theirs: permission denied\n")
}

func arguments(t *testing.T, s suite) {
	const text = "$(HOME) `id`; \"é\" 'x' \\ \n%s *"
	long := strings.Repeat("y", 50_000)
	c := container(s.probe, "say="+text, "env=TEXT", "say="+long)
	c.Environment = map[string]string{"TEXT": text}
	s.launch(t, c).expect(0, "", text+"\nTEXT="+text+"\n"+long+"\n")
}

func isolation(t *testing.T, s suite) {
	secret := filepath.Join(t.TempDir(), "secret")
	testkit.Check(t, os.WriteFile(secret, []byte("of the host"), 0o644))
	s.launch(t, container(s.probe, "read="+secret, "write=/mark", "read=/mark")).expect(0, "", "no "+secret+"\nwrite: <nil>\nwritten\n")
	s.launch(t, container(s.probe, "read=/mark")).expect(0, "", "no /mark\n")

	k := s.launch(t, container(s.probe, "environ"))
	if e := k.await(); strings.Contains(e.log, k.spec.Token) || strings.Contains(e.log, os.Getenv("PATH")+" ") || !strings.Contains(e.log, "PATH=") {
		t.Errorf("got the environment %s, want neither the agent's token nor the host's variables", e.log)
	}
}

func link(kind byte, name, target string) goimage.Entry {
	return goimage.Entry{Header: tar.Header{Typeflag: kind, Name: name, Linkname: target}}
}

func layers(t *testing.T, s suite) {
	file := func(path, content string) goimage.Entry { return goimage.File(path, []byte(content)) }
	image := s.registry.Push(t, "layers:1", v1.Config{Entrypoint: []string{"/probe"}}, containertest.ProbeLayer(),
		testkit.Must(goimage.Layer(file("a", "old"), file("b", "old"), file("d/hidden", "old"), link(tar.TypeSymlink, "soft", "/a"))),
		testkit.Must(goimage.Layer(file("a", "new"), file(".wh.b", ""), file("d/.wh..wh..opq", ""), file("d/shown", "new"), link(tar.TypeLink, "hard", "a"))))
	s.launch(t, container(image, "read=/a", "read=/b", "read=/d/hidden", "read=/d/shown", "read=/soft", "read=/hard")).
		expect(0, "", "new\nno /b\nno /d/hidden\nnew\nnew\nnew\n")
}

func instantIn(t *testing.T, log string) time.Time {
	t.Helper()
	line, _, _ := strings.Cut(log, "\n")
	at, err := time.Parse(time.RFC3339Nano, line)
	testkit.Check(t, err)
	return at
}

func onTime(t *testing.T, s suite) {
	s.launch(t, container(s.probe, "say=cached")).expect(0, "", "cached\n")
	start := time.Now().Add(3 * time.Second)
	e := s.launch(t, container(s.probe, "now"), func(s *state) { s.orders.NotBefore = start }).await()
	if late := instantIn(t, e.log).Sub(start); late < 0 || late > time.Second || e.started.Before(start) {
		t.Errorf("booked for %v: the code ran %v later, and the start was reported at %v", start, late, e.started)
	}
}

func tooLate(t *testing.T, s suite) {
	s.launch(t, container(s.probe, "say=ran"), func(s *state) { s.orders.NotAfter = time.Now().Add(-time.Second) }).
		expectNoStart(document.MissedStart, "could not start by")
}

func limit(d, grace time.Duration) func(*state) {
	return func(s *state) { s.orders.Limit, s.orders.Grace = iso8601.Duration(d), iso8601.Duration(grace) }
}

func timeLimit(t *testing.T, s suite) {
	image := s.registry.Push(t, "signal:1", v1.Config{Entrypoint: []string{"/probe"}, StopSignal: "SIGUSR1"}, containertest.ProbeLayer())
	e := s.launch(t, container(image, "polite", "sleep=1h"), limit(2*time.Second, time.Minute)).expect(0, document.TimeLimit, "got user defined signal 1\n")
	if ran := e.Ended.Sub(e.started); ran < 2*time.Second {
		t.Errorf("it was stopped after %v, before its limit of 2s", ran)
	}
}

func stubborn(t *testing.T, s suite) {
	e := s.launch(t, container(s.probe, "deaf", "sleep=1h"), limit(2*time.Second, time.Second)).expect(137, document.TimeLimit, "")
	if ran := e.Ended.Sub(e.started); ran < 3*time.Second {
		t.Errorf("it was killed after %v, before its limit and its grace of 3s", ran)
	}
}

func plannerDown(t *testing.T, s suite) {
	k := s.launch(t, container(s.probe, "polite", "say=alone", "sleep=1h"), limit(2*time.Second, time.Minute), func(s *state) { s.leaveAfterClaim = true })
	testkit.Eventually(t, "the container has come and gone", func() bool { return s.HasExited(k.spec.ID) })
	k.change(func(s *state) { s.unreachable = false })
	k.expect(0, document.TimeLimit, "alone\ngot terminated\n")
}

func (s suite) running(t *testing.T) *task {
	k := s.launch(t, container(s.probe, "polite", "say=up", "sleep=1h"))
	k.awaitLog("up")
	return k
}

func stopOrder(t *testing.T, s suite) {
	k := s.running(t)
	k.change(func(s *state) { s.orders.Stop = true })
	if e := k.await(); e.log != "up\ngot terminated\n" || e.code != 0 {
		t.Errorf("got code %d and output %q, want a graceful stop", e.code, e.log)
	}

	k = s.launch(t, container(s.probe, "say=ran"), func(s *state) { s.orders.NotBefore = time.Now().Add(50 * time.Second) })
	testkit.Eventually(t, "the agent holds the start", func() bool { report, _ := k.now(); return report.Claim })
	k.change(func(s *state) { s.orders.Stop = true })
	k.expectNoStart(document.Lost, "withdrew")
}

func shortened(t *testing.T, s suite) {
	k := s.running(t)
	k.change(limit(time.Second, time.Minute))
	k.expect(0, document.TimeLimit, "up\ngot terminated\n")
}

func small(s *state) { s.orders.Size = catalogue.Size{Cores: 0.25, Memory: 0.5} }

func memory(t *testing.T, s suite) {
	s.launch(t, container(s.probe, "eat=100"), small).expect(0, "", "ate 100\n")
	s.launch(t, container(s.probe, "fill=/dev/shm/a:40", "cp=/dev/shm/a:/dev/shm/b"), small).expect(0, "", "") // more than Docker's usual 64 MiB
	e := s.launch(t, container(s.probe, "sleep=200ms", "eat=900"), small).await()
	if e.code != 137 || e.log != "" || e.failure.Code != document.OutOfMemory && !s.SilentOnMemory {
		t.Errorf("900 MiB in 512: got code %d, failure %+v and output %q; want it killed for memory", e.code, e.failure, e.log)
	}
}

func cores(t *testing.T, s suite) {
	e := s.launch(t, container(s.probe, "spin=2s"), small).await()
	if got, err := strconv.ParseFloat(strings.TrimSpace(e.log), 64); err != nil || got > 0.3 {
		t.Errorf("two busy threads got %q cores, want at most 0.25", e.log)
	}
}

func logLimit(t *testing.T, s suite) {
	const flood, limit, tail = 3 << 20, 1<<20 + 500, 64 << 10
	k := s.launch(t, container(s.probe, "say=start", "flood="+strconv.Itoa(flood), "say=end"), func(s *state) { s.orders.MaxLog = limit })
	k.expect(0, "", "start\n"+strings.Repeat("x", limit-6)+
		"\n[execplan: "+strconv.Itoa(flood+10-limit-tail)+" bytes are left out here, because the log's limit is "+strconv.Itoa(limit)+" bytes]\n"+
		strings.Repeat("x", tail-4)+"end\n")
}

func badImages(t *testing.T, s suite) {
	s.launch(t, container(s.registry.Host+"/nothing:1")).expectNoStart(document.BadImage, "not found")
	s.launch(t, container(s.registry.Push(t, "idle:1", v1.Config{}, containertest.ProbeLayer()))).expectNoStart(document.BadImage, "no command")

	foreign := testkit.Must(goimage.Image(v1.Config{Entrypoint: []string{"/probe"}}, containertest.ProbeLayer()))
	config := testkit.Must(foreign.ConfigFile())
	config.Architecture = "s390x"
	image := s.registry.PushImage(t, "foreign:1", testkit.Must(mutate.ConfigFile(foreign, config)))
	s.launch(t, container(image)).expectNoStart(document.BadImage, "built for linux/s390x")
}

func busyRegistry(t *testing.T, s suite) {
	registry := containertest.NewRegistry(t)
	image := registry.PushProbe(t)
	registry.Down.Store(true)
	time.AfterFunc(1500*time.Millisecond, func() { registry.Down.Store(false) })
	s.launch(t, container(image, "say=pulled")).expect(0, "", "pulled\n")
}

func escapes(t *testing.T, s suite) {
	outside := t.TempDir()
	up := strings.Repeat("../", 20) + outside[1:]
	for name, entries := range map[string][]goimage.Entry{
		"dots": {goimage.File(up+"/escaped", nil)},
		"link": {link(tar.TypeSymlink, "way", outside), goimage.File("way/escaped", nil)},
	} {
		image := s.registry.Push(t, "escape:"+name, v1.Config{Entrypoint: []string{"/probe"}}, containertest.ProbeLayer(), testkit.Must(goimage.Layer(entries...)))
		s.launch(t, container(image, "say=ran")).expectNoStart(document.BadImage, "outside the image's root")
	}
	if entries := testkit.Must(os.ReadDir(outside)); len(entries) > 0 {
		t.Errorf("a layer wrote %v on the host", entries)
	}
}

func missingProgram(t *testing.T, s suite) {
	c := container(s.probe)
	c.Entrypoint = []string{"/bin/sh", "-c", "echo the host has this"}
	s.launch(t, c).expectNoStart(document.StartFailed, "/bin/sh")
}

func launchTwice(t *testing.T, s suite) {
	k := s.launch(t, container(s.probe, "say=once", "sleep=300ms"))
	testkit.Check(t, s.Runner.Launch(t.Context(), k.spec))
	k.expect(0, "", "once\n")
	testkit.Eventually(t, "the task is gone", func() bool { return k.observe().State == job.Gone })
	testkit.Check(t, s.Runner.Launch(t.Context(), k.spec))
	seen := k.observe()
	k.change(func(s *state) {
		if len(s.claimants) != 1 || seen.State != job.Gone {
			t.Errorf("got %d agents and the state %v after three launches, want one agent that is gone", len(s.claimants), seen.State)
		}
	})
}

func noClaim(t *testing.T, s suite) {
	s.launch(t, container(s.probe, "say=ran"), func(s *state) { s.denyClaim = true }).expectNoStart(document.Lost, "withdrew")
}

func remove(t *testing.T, s suite) {
	k := s.launch(t, container(s.probe, "deaf", "say=up", "sleep=1h"))
	k.awaitLog("up")
	testkit.Eventually(t, "a running task is busy, and listed", func() bool { return k.observe().State == job.Busy && k.listed() })
	k.remove()

	unknown := runner.ID{Job: "unknown", Attempt: 1}
	if seen, err := s.Runner.Observe(t.Context(), unknown); err != nil || seen.State != job.Absent {
		t.Errorf("got %v, %v for an unknown task, want absent", seen, err)
	}
	testkit.Check(t, s.Runner.Remove(t.Context(), unknown))
}

func destroyed(t *testing.T, s suite) {
	k := s.launch(t, container(s.probe, "deaf", "say=up", "sleep=1h"))
	k.awaitLog("up")
	s.Destroy(t, k.spec.ID)
	if e := k.await(); e.failure.Code != document.Lost && e.code != 137 || e.log != "up\n" {
		t.Errorf("got code %d, failure %+v and output %q; want it lost or killed, with its output kept", e.code, e.failure, e.log)
	}
}
