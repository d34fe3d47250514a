package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// serveGateway starts a server that has no pool, and passes requests on to upstreams named leaf-0, leaf-1 and so on.
func serveGateway(t *testing.T, name string, upstreams ...*server) *server {
	lines := []string{"name: " + name, "federation:", "  upstreams:"}
	for i, upstream := range upstreams {
		lines = append(lines, fmt.Sprintf("    - {name: leaf-%d, url: %s}", i, upstream.url()))
	}
	return mustServe(t, noPool, configFlag(t, strings.Join(lines, "\n")))
}

func TestThreeLevelsRunAJobThroughTheTopAlone(t *testing.T) {
	t.Parallel()
	cheap := mustServe(t, configFlag(t, "name: cheap"))
	expensive := mustServe(t, configFlag(t, "name: expensive\npools: {price: {core: 1}}"))
	north := serveGateway(t, "north", expensive)
	south := serveGateway(t, "south", expensive, cheap)
	top := mustServe(t, noPool, "--upstream", north.url(), "--upstream", south.url())

	shown := scenario.ThroughGateway(t, top.Planner, "")
	for _, lower := range []*server{north, south, cheap, expensive} {
		if strings.Contains(shown, lower.url()) {
			t.Errorf("%s shows in %s", lower.url(), shown)
		}
	}

	outDir := t.TempDir()
	top.Execplan(t, "run", "--output-dir", "/out:"+outDir, top.Probe, "--", "put=/out/a:1").Expect(0)
	testkit.Tree{"a": "1"}.Expect(t, outDir)
	top.Execplan(t, "run", "--cores", "99", top.Probe).Expect(125, "on leaf-0: --cores: 99 cores", "on leaf-1: ")
}

func TestTheCommandLineAsksSeveralPlannersAndTheRegistry(t *testing.T) {
	t.Parallel()
	cheap := mustServe(t, configFlag(t, "name: cheap\nauthority: cheap.test"))
	expensive := mustServe(t, configFlag(t, "name: expensive\npools: {price: {core: 1}}\nregistry: {harvest: "+cheap.url()+"/oai}"))
	dead := apitest.NewReceiver(t)
	dead.SetHandler(apitest.DropConnection)

	t.Log("Of three planners, the cheapest that answers gets the job.")
	run := containertest.Execplan(t, "run", "--planner", expensive.url(), "--planner", dead.URL, "--planner", cheap.url(),
		cheap.Probe, "--", "say=won")
	run.WithEnv("EXECPLAN_TOKEN=meant-for-another").Expect(0, "won", "warning: "+dead.URL)
	cheap.Execplan(t, "jobs").Expect(0, "COMPLETED")

	t.Log("One planner harvests the other's records, and can then name it.")
	testkit.Eventually(t, "the harvest is done", func() bool {
		return strings.Contains(expensive.Execplan(t, "platforms").Expect(0, "0 of 8"), "harvested at")
	})
	expensive.Execplan(t, "registry", "cheap", "--capability", "executionplanner").Expect(0, "ivo://cheap.test/planner")
	expensive.Execplan(t, "registry", "ivo://cheap.test/vospace").Expect(0, cheap.url()+"/vospace/nodes")
	byName := containertest.Execplan(t, "jobs", "--planner", "ivo://cheap.test/planner")
	byName.WithEnv("EXECPLAN_REGISTRY="+expensive.url()).Expect(0, "COMPLETED")

	t.Log("A gateway that exposes its upstream sends the command line straight there.")
	gateway := mustServe(t, noPool, configFlag(t, "federation: {upstreams: {url: "+cheap.url()+", expose: true}}"))
	gateway.Execplan(t, "run", cheap.Probe, "--", "say=straight").Expect(0, "straight")
}

func TestTheExampleOfBurstingSendsOnlyAcceleratorsAway(t *testing.T) {
	example, err := config.Read([]byte(readFile(t, testkit.RepoPath("examples", "bursting.yaml"))))
	testkit.Check(t, err)
	cloud := example.Federation.Upstreams[0]

	plain := testkit.Request(testkit.Executable)
	withFPGA := testkit.Request(testkit.Executable + "resources: {compute: {extras: {type: xilinx-vu47p}}}")
	testkit.Equal(t, "whether a plain job goes to the cloud", cloud.CouldRun(plain), false)
	testkit.Equal(t, "whether a job with an FPGA goes to the cloud", cloud.CouldRun(withFPGA), true)
}
