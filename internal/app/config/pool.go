package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Pool is a pool as the operator wrote it. Nil is left out.
type Pool struct {
	Name          string
	Cores, Memory *float64
	// Disk is GiB, and Bandwidth MiB a second.
	Disk, Bandwidth *float64
	Archs           []string
	Shapes          []Shape

	// Family makes it a pool of EC2 instances, under AWS's quota for the family G, P or F.
	Family string
	// Instances narrows that to some series or types. AMI is their machine image.
	Instances []string
	AMI       string
	// Prices replaces the hourly prices of instance types.
	Prices map[string]float64

	CorePrice, MemoryPrice, DiskPrice          *float64
	Lead, Prefetch, Allowance, Grace, Teardown *iso8601.Duration
}

// Shape is a shape as the operator wrote it. With no price it costs its pool's rates.
type Shape struct {
	Name, Arch string
	Size       catalogue.Size
	Price      *float64
}

const defaultPool = "local"

var poolName = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,62}$`)

func readPools(v yamldoc.Value) []Pool {
	var pools []Pool
	for _, item := range v.List(maxEntries) {
		f := item.Fields()
		name, price := f.Get("name"), f.Get("price").Fields()
		p := Pool{
			Name:        cmp.Or(name.Text(), defaultPool),
			Cores:       optional(f.Get("cores"), yamldoc.Value.Number),
			Memory:      optional(f.Get("memory"), yamldoc.Value.Size),
			CorePrice:   optional(price.Get("core"), yamldoc.Value.Number),
			MemoryPrice: optional(price.Get("memory"), yamldoc.Value.Number),
			Disk:        optional(f.Get("disk"), sizeOrNone),
			Bandwidth:   optional(f.Get("bandwidth"), yamldoc.Value.PositiveNumber),
			DiskPrice:   optional(price.Get("disk"), yamldoc.Value.Number),
			Lead:        optional(f.Get("lead"), timing),
			Prefetch:    optional(f.Get("prefetch"), timing),
			Allowance:   optional(f.Get("allowance"), positiveTiming),
			Grace:       optional(f.Get("grace"), timing),
			Teardown:    optional(f.Get("teardown"), positiveTiming),
		}
		if !poolName.MatchString(p.Name) {
			name.Fail("%s is not a pool's name; use letters, digits, dots and dashes", fault.Quote(p.Name))
		} else if slices.ContainsFunc(pools, func(other Pool) bool { return other.Name == p.Name }) {
			name.Fail("another pool is also named %s", fault.Quote(p.Name))
		}
		readInstances(f, &p)
		for _, arch := range f.Get("arch").List(maxEntries) {
			p.Archs = append(p.Archs, document.CanonicalArch(arch.Word()))
		}
		for _, shape := range f.Get("shapes").List(maxEntries) {
			p.Shapes = append(p.Shapes, readShape(shape))
		}
		pools = append(pools, p)
	}
	return pools
}

func readShape(v yamldoc.Value) Shape {
	f := v.Fields()
	s := Shape{
		Name:  f.Get("name").Text(),
		Arch:  document.CanonicalArch(f.Get("arch").Word()),
		Size:  catalogue.Size{Cores: f.Get("cores").PositiveNumber(), Memory: f.Get("memory").Size()},
		Price: optional(f.Get("price"), yamldoc.Value.Number),
	}
	if !catalogue.Smallest.Within(s.Size) {
		v.Fail("a shape needs cores and memory, of at least %s", catalogue.Smallest)
	}
	return s
}

func optional[T any](v yamldoc.Value, read func(yamldoc.Value) T) *T {
	if !v.Present() {
		return nil
	}
	return new(read(v))
}

func timing(v yamldoc.Value) iso8601.Duration {
	d := v.Duration()
	if d.Std() > longestTiming {
		v.Fail("must be at most %s", iso8601.Duration(longestTiming))
	}
	return d
}

func positiveTiming(v yamldoc.Value) iso8601.Duration {
	return iso8601.Duration(duration(v, time.Second, longestTiming))
}

// Over returns the pool with what it leaves out taken from defaults. ok is false for a pool of no cores, which is none.
func (p Pool) Over(defaults catalogue.Pool) (_ catalogue.Pool, ok bool, _ error) {
	pool := defaults
	pool.Name = p.Name
	override(&pool.Capacity.Cores, p.Cores)
	override(&pool.Capacity.Memory, p.Memory)
	override(&pool.Rates.Core, p.CorePrice)
	override(&pool.Rates.Memory, p.MemoryPrice)
	override(&pool.Disk.Capacity, p.Disk)
	override(&pool.Disk.Bandwidth, p.Bandwidth)
	override(&pool.Disk.Price, p.DiskPrice)
	override(&pool.Timing.Lead, p.Lead)
	override(&pool.Timing.Prefetch, p.Prefetch)
	override(&pool.Timing.Allowance, p.Allowance)
	override(&pool.Timing.Grace, p.Grace)
	pool.Timing.Teardown += pool.Timing.Grace - defaults.Timing.Grace
	override(&pool.Timing.Teardown, p.Teardown)
	if len(p.Archs) > 0 {
		pool.Archs = p.Archs
	}
	for _, s := range p.Shapes {
		shape := catalogue.Shape{Name: s.Name, Arch: s.Arch, Size: s.Size, Price: pool.Rates.Of(s.Size)}
		override(&shape.Price, s.Price)
		pool.Shapes = append(pool.Shapes, shape)
	}

	switch {
	case pool.Capacity.Cores == 0:
		return pool, false, nil
	case pool.Timing.Teardown <= pool.Timing.Grace:
		return pool, false, fmt.Errorf("pool %s: its teardown of %s must be longer than its grace of %s", pool.Name, pool.Timing.Teardown, pool.Timing.Grace)
	case len(pool.Fitting(pool.Archs[0], catalogue.Size{}, catalogue.Boundless)) == 0:
		return pool, false, fmt.Errorf("pool %s: no job fits in %s; make the pool larger, or its shapes smaller", pool.Name, pool.Capacity)
	}
	return pool, true, nil
}

func override[T any](value, with *T) {
	if with != nil {
		*value = *with
	}
}

// WantedPools returns a copy of the configured pools, or else one that leaves everything to its home.
func (c Config) WantedPools() []Pool {
	if len(c.Pools) == 0 {
		return []Pool{{Name: defaultPool}}
	}
	return slices.Clone(c.Pools)
}
