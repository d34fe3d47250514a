package cloud_test

import (
	"fmt"
	"testing"

	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/testkit"
)

func poolsOnAWS(configuration string) []catalogue.Pool {
	settings := testkit.Must(config.Read([]byte(configuration)))
	return testkit.Must(pools.Catalogue(settings)).Pools
}

func TestAPoolOfAnotherRunnerIsNotFittedToFargate(t *testing.T) {
	// Fargate has neither this architecture nor a task of this size.
	got := poolsOnAWS("pools: {name: far, runner: cluster, cores: 900, memory: 9000, arch: ppc64le, shapes: {cores: 300, memory: 3000}}")

	testkit.Equal(t, "the number of pools", len(got), 1)
	testkit.Equal(t, "the runner", got[0].Runner, "cluster")
	testkit.Equal(t, "the architectures", got[0].Archs, []string{"ppc64le"})
	testkit.Equal(t, "the size of the shape", got[0].Shapes[0].Size, catalogue.Size{Cores: 300, Memory: 3000})
}

func TestAnUnknownRunnerIsFoundBeforeDeploying(t *testing.T) {
	testkit.Check(t, cloud.CheckRunners(poolsOnAWS("pools: {name: fargate}")))

	err := cloud.CheckRunners(poolsOnAWS("pools: {name: far, runner: cluster, cores: 8, memory: 8}"))
	const want = `pool far: this planner has no runner named "cluster"; remove the pool's "runner" key to use the planner's own runner`
	testkit.Equal(t, "the error", fmt.Sprint(err), want)
}
