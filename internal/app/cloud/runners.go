package cloud

import (
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/runner"
)

// namedRunners maps each name that a pool's "runner" key may have to the function that builds that runner.
// To add a runner, add one line here.
//
// Every function builds these runners. The default runner, for ECS, links large clients of AWS,
// so only the reconcile function adds it.
var namedRunners = map[string]func(*Home) runner.Runner{}

func (h *Home) buildNamedRunners() runner.Set {
	runners := runner.Set{}
	for name, build := range namedRunners {
		runners[name] = build(h)
	}
	return runners
}

// CheckRunners returns an error if a pool names a runner that does not exist on AWS. No function would start with such
// a pool, so the stack checks this before it is deployed.
func CheckRunners(pools []catalogue.Pool) error {
	// Only the names matter here, so no runner is built.
	names := runner.Set{}
	for name := range namedRunners {
		names[name] = nil
	}
	return names.CheckPools(pools)
}
