// Package pools makes the pools of a deployment on AWS from the operator's
// configuration and from what AWS sells. Each pool stands for one of AWS's vCPU quotas.
package pools

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// newAccountQuota is the Fargate vCPUs of a new account.
const newAccountQuota = 6

func minutes(n time.Duration) iso8601.Duration { return iso8601.Duration(n * time.Minute) }

// A lead covers a wake-up that is a minute late, the boot, and the pull of a modest image.
// A teardown covers a late wake-up too, should an agent have to be stopped by force.
var (
	fargateTiming  = catalogue.Timing{Lead: minutes(3), Allowance: minutes(10), Grace: iso8601.Duration(30 * time.Second), Teardown: minutes(6)}
	instanceTiming = catalogue.Timing{Lead: minutes(10), Allowance: minutes(20), Grace: iso8601.Duration(30 * time.Second), Teardown: minutes(16)}
)

// Disks are priced as gp3, which Fargate's own is close to. A pool's capacity is a new account's quota of gp3.
// A task's disk is at most 200 GiB and a volume 16,384, less the image's share and the file system's.
// The bandwidth is well under gp3's 125 MiB a second.
var (
	fargateDisk  = catalogue.Disk{Capacity: 50 << 10, PerJob: 180, Attached: 15_000, Price: 0.000111, Bandwidth: 40}
	instanceDisk = catalogue.Disk{Capacity: 50 << 10, PerJob: 15_000, Price: 0.000111, Bandwidth: 80}
)

// Catalogue returns the configuration's catalogue, with its pools as they are on AWS.
func Catalogue(c config.Config) (catalogue.Catalogue, error) {
	wanted := c.Pools
	if len(wanted) == 0 {
		wanted = []config.Pool{{Name: "fargate"}}
	}
	for _, p := range wanted {
		build := fargatePool
		if p.Family != "" {
			build = instancePool
		}
		defaults, err := build(&p)
		if err != nil {
			return catalogue.Catalogue{}, fmt.Errorf("pool %s: %w", p.Name, err)
		}
		pool, ok, err := p.Over(defaults)
		if err != nil {
			return catalogue.Catalogue{}, err
		} else if ok {
			c.Catalogue.Pools = append(c.Catalogue.Pools, pool)
		}
	}
	return c.Catalogue, nil
}

// fargatePool moves the operator's shapes, if there are any, from p into the pool, rounded up to what Fargate runs.
func fargatePool(p *config.Pool) (catalogue.Pool, error) {
	pool := catalogue.Pool{Capacity: catalogue.Size{Cores: newAccountQuota}, Archs: []string{"amd64", "arm64"}, Timing: fargateTiming, Disk: fargateDisk}
	for _, arch := range p.Archs {
		if !slices.Contains(pool.Archs, arch) {
			return pool, fmt.Errorf("Fargate runs amd64 and arm64, not %s", arch) //nolint:staticcheck // a name
		}
	}

	sizes, shapes := fargateSizes(), p.Shapes
	if p.Shapes = nil; len(shapes) == 0 {
		for _, size := range sizes {
			shapes = append(shapes, config.Shape{Size: size})
		}
	}
	for _, s := range shapes {
		i := slices.IndexFunc(sizes, s.Size.Within)
		if i < 0 {
			return pool, fmt.Errorf("no Fargate task has %s", s.Size)
		}
		for _, arch := range pool.Archs {
			rates := fargateRates[arch]
			rates = catalogue.Rates{Core: *cmp.Or(p.CorePrice, &rates.Core), Memory: *cmp.Or(p.MemoryPrice, &rates.Memory)}
			if s.Arch == "" || s.Arch == arch {
				pool.Shapes = append(pool.Shapes, catalogue.Shape{Name: s.Name, Arch: arch, Size: sizes[i], Price: *cmp.Or(s.Price, new(rates.Of(sizes[i])))})
			}
		}
	}
	return pool, nil
}

func instancePool(p *config.Pool) (catalogue.Pool, error) {
	pool := catalogue.Pool{Archs: []string{"amd64"}, Timing: instanceTiming, Disk: instanceDisk}
	if len(p.Shapes) > 0 || len(p.Archs) > 0 || p.CorePrice != nil || p.MemoryPrice != nil {
		return pool, errors.New("the instance types set its shapes, architecture and prices; choose among them with instances, and reprice them with prices")
	}
	var names []string
	unused := slices.Concat(p.Instances, slices.Sorted(maps.Keys(p.Prices)))
	for _, series := range allSeries {
		for _, shape := range series.shapes() {
			if !strings.EqualFold(series.name[:1], p.Family) {
				continue
			}
			isNamed := func(name string) bool { return name == series.name || name == shape.Name }
			if names = append(names, shape.Name); slices.ContainsFunc(p.Instances, isNamed) || len(p.Instances) == 0 && !series.retired {
				if price, ok := p.Prices[shape.Name]; ok {
					shape.Price = price
				}
				pool.Shapes, unused = append(pool.Shapes, shape), slices.DeleteFunc(unused, isNamed)
			}
		}
	}
	if len(unused) > 0 {
		return pool, fmt.Errorf("it has no instance type %s; the family %s has %s", unused[0], p.Family, strings.Join(names, ", "))
	}
	return pool, nil
}
