package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestThreeLevelsRunAJobThroughTheTopAlone(t *testing.T) {
	cheap, dear := mustServe(t, configFile(t, "name: cheap")), mustServe(t, configFile(t, "name: dear\npools: {price: {core: 1}}"))
	site := func(name string, leaves ...*server) string {
		text := "name: " + name + "\nfederation:\n  upstreams:\n"
		for i, leaf := range leaves {
			text += fmt.Sprintf("    - {name: leaf-%d, url: %s}\n", i, leaf.Caller.URL)
		}
		return mustServe(t, "--cores=0", configFile(t, text)).Caller.URL
	}
	north, south := site("north", dear), site("south", dear, cheap)
	top := mustServe(t, "--cores=0", "--upstream", north, "--upstream", south)
	said := scenario.Through(t, top.Planner, "")
	for _, lower := range []string{north, south, cheap.Caller.URL, dear.Caller.URL} {
		if strings.Contains(said, lower) {
			t.Errorf("%s shows in %s", lower, said)
		}
	}
	out := t.TempDir()
	top.Execplan(t, "run", "--output-dir", "/out:"+out, top.Probe, "--", "put=/out/a:1").Expect(0)
	testkit.Tree{"a": "1"}.Expect(t, out)
	top.Execplan(t, "run", "--cores", "99", top.Probe).Expect(125, "on leaf-0: --cores: 99 cores", "on leaf-1: ")
}

func TestTheCommandLineAsksSeveralPlannersAndTheRegistry(t *testing.T) {
	cheap := mustServe(t, configFile(t, "name: cheap\nauthority: cheap.test"))
	dear := mustServe(t, configFile(t, "name: dear\npools: {price: {core: 1}}\nregistry: {harvest: "+cheap.Caller.URL+"/oai}"))
	dead := apitest.NewReceiver(t)
	dead.Misbehave(apitest.HangingUp)
	several := containertest.Execplan(t, "run", "--planner", dear.Caller.URL, "--planner", dead.URL, "--planner", cheap.Caller.URL, cheap.Probe, "--", "say=won")
	several.Env = append(several.Env, "EXECPLAN_TOKEN=meant-for-another")
	several.Expect(0, "won", "warning: "+dead.URL)
	cheap.Execplan(t, "jobs").Expect(0, "COMPLETED")

	testkit.Eventually(t, "the harvest is done", func() bool {
		return strings.Contains(dear.Execplan(t, "platforms").Expect(0, "0 of 8"), "harvested at")
	})
	dear.Execplan(t, "registry", "cheap", "--capability", "executionplanner").Expect(0, "ivo://cheap.test/planner")
	dear.Execplan(t, "registry", "ivo://cheap.test/vospace").Expect(0, cheap.Caller.URL+"/vospace/nodes")
	byName := containertest.Execplan(t, "jobs", "--planner", "ivo://cheap.test/planner")
	byName.Env = append(byName.Env, "EXECPLAN_REGISTRY="+dear.Caller.URL)
	byName.Expect(0, "COMPLETED")

	exposing := mustServe(t, "--cores=0", configFile(t, "federation: {upstreams: {url: "+cheap.Caller.URL+", expose: true}}"))
	exposing.Execplan(t, "run", cheap.Probe, "--", "say=straight").Expect(0, "straight")
}

func TestTheExampleOfBurstingSendsOnlyAcceleratorsAway(t *testing.T) {
	cloud := testkit.Must(config.Read(testkit.Must(os.ReadFile("../examples/bursting.yaml")))).Federation.Upstreams[0]
	if cloud.Suits(testkit.Request(testkit.Executable)) || !cloud.Suits(testkit.Request(testkit.Executable+"resources: {compute: {extras: {type: xilinx-vu47p}}}")) {
		t.Errorf("got %+v", cloud)
	}
}
