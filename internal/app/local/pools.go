package local

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/compute/process"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
)

// poolDiskFraction is the part of the free disk that pools share by default. The rest is left for images, logs and the VOSpace.
const poolDiskFraction = 0.9

// Pools are the pools of a planner on this machine.
type Pools struct {
	List []catalogue.Pool
	// Engine names what runs containers on this machine.
	Engine string
	// Problem says why there are no pools, although the operator wanted some.
	Problem string
	// Warnings describe problems that do not keep jobs from running.
	Warnings []string
}

func (p *Pools) warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// findPools returns the pools of this machine, followed by the pools that name a runner of their own.
func findPools(ctx context.Context, c config.Config, machineRunner *process.Runner) (Pools, error) {
	ownPools, otherPools, err := config.SplitByRunner(c.PoolsOrDefault())
	if err != nil {
		return Pools{}, err
	}

	if !slices.ContainsFunc(ownPools, isEnabled) {
		pools := Pools{List: otherPools}
		if len(otherPools) == 0 {
			pools.warn("there is no pool, because it was given 0 cores: only upstreams can make offers")
		}
		return pools, nil
	}

	// Detect also sets the runner up for the engine that it finds.
	machine, err := machineRunner.Detect(ctx, c.Runner.Engine, c.Runner.Socket)
	if err != nil {
		// Jobs that ran earlier must stay readable, so the planner starts even without an engine. Only an interruption is an error.
		return poolsWithoutEngine(otherPools, err), ctx.Err()
	}

	freeGiB := float64(disk.SpaceOf(machineRunner.Dir).Free) / offer.GiB
	pools, err := fitToMachine(ownPools, machine, freeGiB)
	if err != nil {
		return Pools{}, err
	}
	pools.List = append(pools.List, otherPools...)
	return pools, nil
}

// isEnabled reports false for a pool that the operator has turned off by giving it no cores.
func isEnabled(pool config.Pool) bool {
	return pool.Cores == nil || *pool.Cores > 0
}

// poolsWithoutEngine returns the pools that are left if this machine cannot run containers.
func poolsWithoutEngine(otherPools []catalogue.Pool, cause error) Pools {
	if len(otherPools) == 0 {
		return Pools{Problem: cause.Error()}
	}
	pools := Pools{List: otherPools}
	pools.warn("the pools of this machine are left out: %v", cause)
	return pools
}

// fitToMachine completes the configured pools with what the machine has.
func fitToMachine(configured []config.Pool, machine process.Machine, freeGiB float64) (Pools, error) {
	pools := Pools{Engine: machine.Engine, Warnings: machine.Warnings}
	defaults := defaultPool(machine, diskShare(configured, freeGiB))

	for _, wanted := range configured {
		if wanted.Family != "" {
			pools.warn("pool %s is of EC2 instances, so it is left out on this machine", wanted.Name)
			continue
		}
		pool, enabled, err := wanted.WithDefaults(defaults)
		if err != nil {
			return Pools{}, err
		}
		if !enabled {
			continue
		}

		needsEmulation := slices.ContainsFunc(pool.Archs, func(arch string) bool { return arch != machine.Arch })
		if needsEmulation {
			pools.warn("pool %s offers %v, and this machine is %s: the others need emulation (binfmt_misc)",
				pool.Name, pool.Archs, machine.Arch)
		}
		pools.List = append(pools.List, pool)
	}

	pools.warnIfOversold(machine.Size, freeGiB)
	return pools, nil
}

// defaultPool returns the defaults of each pool on this machine: all the machine's cores and memory, and diskGiB of disk.
func defaultPool(machine process.Machine, diskGiB float64) catalogue.Pool {
	pool := config.NominalPool(machine.Arch)
	pool.Capacity = catalogue.Size{Cores: machine.Size.Cores, Memory: roundDownToQuarter(machine.Size.Memory)}
	pool.Disk.Capacity = diskGiB
	return pool
}

// diskShare returns how many GiB of disk each pool gets by default. A pool of EC2 instances, or one that is turned off, takes no share.
func diskShare(configured []config.Pool, freeGiB float64) float64 {
	count := 0
	for _, pool := range configured {
		if pool.Family == "" && isEnabled(pool) {
			count++
		}
	}
	return roundDownToQuarter(poolDiskFraction * freeGiB / float64(max(count, 1)))
}

func roundDownToQuarter(amount float64) float64 {
	return math.Floor(amount*4) / 4
}

// warnIfOversold adds a warning if the pools together offer more than the machine has.
func (p *Pools) warnIfOversold(machine catalogue.Size, freeGiB float64) {
	var total catalogue.Size
	var totalDiskGiB float64
	for _, pool := range p.List {
		total.Cores += pool.Capacity.Cores
		total.Memory += pool.Capacity.Memory
		totalDiskGiB += pool.Disk.Capacity
	}

	if !total.Within(machine) {
		p.warn("the pools offer %s, and this machine has %s: jobs may get less than they booked; lower --cores or --memory", total, machine)
	}
	if totalDiskGiB > freeGiB {
		p.warn("the pools offer %.6g GiB of disk, and %.4g GiB is free: jobs may find it full; lower disk", totalDiskGiB, freeGiB)
	}
}
