package e2e

import (
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestBlackBox(t *testing.T) {
	t.Parallel()
	scenario.Jobs(t, mustServe(t).Planner)
}

func TestBlackBoxOnDocker(t *testing.T) {
	socket := containertest.Dockerd(t)
	s := newServer(t)
	s.adjust = useDocker(socket)
	s.start()
	s.command.AwaitOutput("the engine at unix://" + socket)

	scenario.Jobs(t, s.Planner)
	scenario.Volumes(t, s.Planner)
}

// serveCommand prepares "execplan serve" on any free port, for tests that expect it to refuse.
func serveCommand(t *testing.T, flags ...string) *containertest.Command {
	return containertest.Execplan(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
}

func TestServeRefusesWhatWouldBeUnsafeOrWrong(t *testing.T) {
	t.Parallel()
	s := mustServe(t, noPool)

	serveCommand(t, "--listen", "0.0.0.0:0").Expect(1, "will not listen", "ssh -L")
	serveCommand(t, "--listen", ":0").Expect(1, "will not listen")
	serveCommand(t, "--listen", s.address()).Expect(1, "in use", "--listen")
	serveCommand(t, "--data", s.data).Expect(1, "another planner is using")
	serveCommand(t, "--memory", "lots").Expect(1, "is not a size")
	misspelled := configFlag(t, "pools:\n  core: 4")
	serveCommand(t, misspelled).Expect(1, `pools[0].core (line 2): unknown key; the nearest known name is "cores"`)

	s.expectRefusal(s.Request(), "no-pool")
}

func TestWithNoRunnerItSaysSoAndAnswersNo(t *testing.T) {
	t.Parallel()

	// This test needs no containers, so it sets the flags only after newServer has seen noPool.
	s := newServer(t, noPool)
	s.flags = []string{"--runner=docker"}
	s.start()

	const message = "no container can run on this machine"
	s.command.AwaitOutput(message)
	scenario.ExpectContains(t, "the availability", s.get("/availability"), ">false<", "start it")
	testkit.Equal(t, "the answer", s.Plan(s.Request()).Result, document.No)
	containertest.Execplan(t, "run", "--runner=docker", s.Probe).Expect(125, message)
}

func TestTheExampleConfigurationSetsTheCatalogue(t *testing.T) {
	t.Parallel()
	s := mustServe(t, "--config", testkit.RepoPath("examples", "config.yaml"))

	offer := s.Offer(readFile(t, testkit.RepoPath("examples", "newton.yaml")))
	testkit.Equal(t, "the platform", offer.Platform.Name, "example-observatory")
	testkit.Equal(t, "the shape", offer.Platform.Shape, "small")
	testkit.Equal(t, "the currency", offer.Cost.Currency, "EUR")
	testkit.Equal(t, "the highest cost", offer.Cost.Max, 0.008333)

	s.expectRefusal(s.Request()+"datetime: {minduration: 2h}", "image-not-allowed", "duration")
}
