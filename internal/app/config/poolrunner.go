package config

import (
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// defaultArch is the architecture of a pool that names a runner and no architecture.
const defaultArch = "amd64"

// readPoolRunner reads the name of a pool's runner. Only the home knows which names exist, so the home checks the name at start-up.
func readPoolRunner(value yamldoc.Value, pool *Pool) {
	pool.Runner = value.Word()
	if pool.Runner == "" {
		return
	}

	isTurnedOff := pool.Cores != nil && *pool.Cores == 0
	hasSize := pool.Cores != nil && pool.Memory != nil
	switch {
	case pool.Family != "":
		value.Fail("does not go with family, because the planner starts EC2 instances itself; leave one of them out")
	case !hasSize && !isTurnedOff:
		value.Fail("the pool needs cores and memory, because the planner cannot find out what %s has", fault.Quote(pool.Runner))
	}
}

// NominalPool returns the defaults of a pool on this machine, or of one that names a runner. Its capacity is still zero.
// Its prices are nominal: nothing is billed, but they are near what a cloud charges, so that offers can be compared.
func NominalPool(arch string) catalogue.Pool {
	return catalogue.Pool{
		Archs: []string{arch},
		Rates: catalogue.Rates{Core: 0.04, Memory: 0.005},
		Disk:  catalogue.Disk{Price: 0.0001, Bandwidth: 100},
		Timing: catalogue.Timing{
			Lead:      iso8601.Duration(time.Second),
			Prefetch:  iso8601.Duration(10 * time.Minute),
			Allowance: iso8601.Duration(5 * time.Minute),
			Grace:     iso8601.Duration(5 * time.Second),
			Teardown:  iso8601.Duration(30 * time.Second),
		},
	}
}

// SplitByRunner separates the pools of the home's own runner from those that name another runner.
//
// The home must still fit its own pools to its machine, or to what AWS sells. The other pools are returned complete: they are as
// the operator wrote them, with NominalPool for the keys that are left out. Those that are turned off are dropped.
func SplitByRunner(pools []Pool) (own []Pool, others []catalogue.Pool, err error) {
	for _, written := range pools {
		if written.Runner == "" {
			own = append(own, written)
			continue
		}

		pool, enabled, err := written.WithDefaults(NominalPool(defaultArch))
		if err != nil {
			return nil, nil, err
		}
		if enabled {
			others = append(others, pool)
		}
	}
	return own, others, nil
}
