package config_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAPoolThatNamesARunnerIsTakenAsWritten(t *testing.T) {
	c := testkit.Must(config.Read([]byte(`pools:
  - {name: far, runner: cluster, cores: 5000, memory: 20000, disk: 300, arch: ppc64le, price: {core: 0.01}}
  - {name: here}
  - {name: closed, runner: cluster, cores: 0}`)))

	own, others, err := config.SplitByRunner(c.Pools)
	testkit.Check(t, err)

	want := config.NominalPool("ppc64le")
	want.Name = "far"
	want.Runner = "cluster"
	want.Capacity = catalogue.Size{Cores: 5000, Memory: 20000}
	want.Disk.Capacity = 300
	want.Rates.Core = 0.01
	testkit.Equal(t, "the pools of other runners", others, []catalogue.Pool{want})
	testkit.Equal(t, "the home's own pools", own, c.Pools[1:2])
}

func TestAPoolThatNamesARunnerNeedsASizeAndNoFamily(t *testing.T) {
	for pool, want := range map[string]string{
		"{runner: cluster}":                                  "needs cores and memory",
		"{runner: cluster, cores: 4}":                        "needs cores and memory",
		"{runner: cluster, cores: 4, memory: 16, family: G}": "does not go with family",
	} {
		_, err := config.Read([]byte("pools: " + pool))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v, want %q", pool, err, want)
		}
	}
}
