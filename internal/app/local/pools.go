package local

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
)

// Pools are the pools of this machine.
type Pools struct {
	List   []catalogue.Pool
	Engine string
	// Trouble says why there are none although some were wanted. Warnings say what else falls short.
	Trouble  string
	Warnings []string
}

// machinePool is the pool of an operator who has set nothing. Its prices are nominal,
// near what a cloud charges, so that offers can be compared; nothing is billed.
func machinePool(machine process.Machine, diskGiB float64) catalogue.Pool {
	return catalogue.Pool{
		Capacity: catalogue.Size{Cores: machine.Size.Cores, Memory: math.Floor(machine.Size.Memory*4) / 4},
		Archs:    []string{machine.Arch},
		Rates:    catalogue.Rates{Core: 0.04, Memory: 0.005},
		Disk:     catalogue.Disk{Capacity: diskGiB, Price: 0.0001, Bandwidth: 100},
		Timing: catalogue.Timing{
			Lead:      iso8601.Duration(time.Second),
			Prefetch:  iso8601.Duration(10 * time.Minute),
			Allowance: iso8601.Duration(5 * time.Minute),
			Grace:     iso8601.Duration(5 * time.Second),
			Teardown:  iso8601.Duration(30 * time.Second),
		},
	}
}

// findPools finds the runner an engine, and fits the configured pools to its machine.
func findPools(ctx context.Context, c config.Config, runner *process.Runner) (Pools, error) {
	wanted := c.WantedPools()
	if !slices.ContainsFunc(wanted, func(p config.Pool) bool { return p.Cores == nil || *p.Cores > 0 }) {
		return Pools{Warnings: []string{"there is no pool, because it was given 0 cores: only upstreams can make offers"}}, nil
	}
	machine, trouble := runner.Detect(ctx, c.Runner.Engine, c.Runner.Socket)
	if trouble != nil {
		// Jobs that ran earlier must stay readable, so the planner still starts.
		return Pools{Trouble: trouble.Error()}, ctx.Err()
	}

	pools := Pools{Engine: machine.Engine, Warnings: machine.Warnings}
	var total catalogue.Size
	// A tenth of what is free now is left for images, logs and the VOSpace.
	free, totalDisk := float64(disk.SpaceOf(runner.Dir).Free)/offer.GiB, 0.0
	here := slices.DeleteFunc(slices.Clone(wanted), func(p config.Pool) bool { return p.Family != "" || p.Cores != nil && *p.Cores == 0 })
	share := math.Floor(0.9*free/float64(max(len(here), 1))*4) / 4
	for _, p := range wanted {
		if p.Family != "" {
			pools.Warnings = append(pools.Warnings, fmt.Sprintf("pool %s is of EC2 instances, so it is left out on this machine", p.Name))
			continue
		}
		pool, ok, err := p.Over(machinePool(machine, share))
		if err != nil {
			return Pools{}, err
		} else if !ok {
			continue
		}
		if slices.ContainsFunc(pool.Archs, func(arch string) bool { return arch != machine.Arch }) {
			pools.Warnings = append(pools.Warnings, fmt.Sprintf("pool %s offers %v, and this machine is %s: the others need emulation (binfmt_misc)", pool.Name, pool.Archs, machine.Arch))
		}
		pools.List, totalDisk = append(pools.List, pool), totalDisk+pool.Disk.Capacity
		total.Cores, total.Memory = total.Cores+pool.Capacity.Cores, total.Memory+pool.Capacity.Memory
	}
	if !total.Within(machine.Size) {
		pools.Warnings = append(pools.Warnings, fmt.Sprintf("the pools offer %s, and this machine has %s: jobs may get less than they booked; lower --cores or --memory", total, machine.Size))
	}
	if totalDisk > free {
		pools.Warnings = append(pools.Warnings, fmt.Sprintf("the pools offer %.6g GiB of disk, and %.4g GiB is free: jobs may find it full; lower disk", totalDisk, free))
	}
	return pools, nil
}
