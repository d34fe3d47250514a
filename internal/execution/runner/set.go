package runner

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/execution/catalogue"
)

// Default is the name of a home's own runner. A pool or a stored job that names no runner uses this runner.
const Default = ""

// Set holds the runners of a planner, by name. A pool names the runner of its jobs. A job records that name when it is accepted,
// so its task is still found after the pool has been changed or removed.
type Set map[string]Runner

// Get returns the runner with this name.
func (s Set) Get(name string) (Runner, error) {
	found, ok := s[name]
	if !ok {
		return nil, fmt.Errorf("this planner has no runner named %q", name)
	}
	return found, nil
}

// Names returns the names of all runners, sorted.
func (s Set) Names() []string {
	return slices.Sorted(maps.Keys(s))
}

// CheckPools returns an error if a pool names a runner that is not in the set.
// The planner could not run the jobs that it offered in that pool.
// A pool that names no runner always passes, because every home has a runner of its own.
func (s Set) CheckPools(pools []catalogue.Pool) error {
	for _, pool := range pools {
		_, isKnown := s[pool.Runner]
		if !isKnown && pool.Runner != Default {
			return fmt.Errorf("pool %s: this planner has no runner named %q; %s", pool.Name, pool.Runner, s.describeChoices())
		}
	}
	return nil
}

// describeChoices tells an operator what a pool's "runner" key may be.
func (s Set) describeChoices() string {
	const useDefault = `remove the pool's "runner" key to use the planner's own runner`
	names := slices.DeleteFunc(s.Names(), func(name string) bool { return name == Default })
	if len(names) == 0 {
		return useDefault
	}
	return "write " + strings.Join(names, " or ") + ", or " + useDefault
}

// AgentsPullImages reports whether the named runner is an ImagePuller whose agents pull images themselves.
func (s Set) AgentsPullImages(name string) bool {
	puller, ok := s[name].(ImagePuller)
	return ok && puller.AgentsPullImages()
}
