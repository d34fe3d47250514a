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

// Pool is a pool as the operator wrote it. A nil field is a key that was left out, and will get a default.
type Pool struct {
	Name string
	// Runner names what runs the pool's jobs. If it is empty, the home's own runner does.
	Runner string
	Cores  *float64
	// Memory and Disk are in GiB.
	Memory *float64
	Disk   *float64
	// Bandwidth is the speed at which a job's data is expected to be staged in and out, in MiB a second.
	Bandwidth *float64
	Archs     []string
	Shapes    []Shape

	// Family, if set, makes this a pool of EC2 instances. It is G, P or F, the families for which AWS has separate quotas.
	Family string
	// Instances limits the pool to some series of that family, such as g6, or to some types, such as g6.xlarge.
	Instances []string
	// AMI is the machine image of the instances.
	AMI string
	// Prices replaces the hourly prices of some instance types.
	Prices map[string]float64

	// These are the prices of one core, or one GiB, for an hour.
	CorePrice, MemoryPrice, DiskPrice *float64
	// These are explained at catalogue.Timing.
	Lead, Prefetch, Allowance, Grace, Teardown *iso8601.Duration
}

// Shape is one size of job in a pool, as the operator wrote it.
type Shape struct {
	Name string
	Arch string
	Size catalogue.Size
	// Price is for an hour. If it is nil, the pool's prices of cores and memory apply.
	Price *float64
}

const (
	defaultPoolName = "local"
	// maxTiming limits each of a pool's lead, prefetch, allowance, grace and teardown.
	maxTiming = 12 * time.Hour
)

// poolNamePattern matches up to 63 letters, digits, underscores, dots and dashes. The first is a letter or a digit.
var poolNamePattern = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,62}$`)

func readPools(list yamldoc.Value) []Pool {
	var pools []Pool
	for _, item := range list.List(maxEntries) {
		fields := item.Fields()
		name := readPoolName(fields.Get("name"), pools)
		pools = append(pools, readPool(name, fields))
	}
	return pools
}

func readPoolName(value yamldoc.Value, earlier []Pool) string {
	name := cmp.Or(value.Text(), defaultPoolName)
	switch {
	case !poolNamePattern.MatchString(name):
		value.Fail("%s is not a pool's name; use letters, digits, dots and dashes", fault.Quote(name))
	case hasPoolNamed(earlier, name):
		value.Fail("another pool is also named %s", fault.Quote(name))
	}
	return name
}

func hasPoolNamed(pools []Pool, name string) bool {
	return slices.ContainsFunc(pools, func(pool Pool) bool { return pool.Name == name })
}

func readPool(name string, fields *yamldoc.Fields) Pool {
	price := fields.Get("price").Fields()
	pool := Pool{
		Name:      name,
		Cores:     readOptional(fields.Get("cores"), yamldoc.Value.Number),
		Memory:    readOptional(fields.Get("memory"), yamldoc.Value.SizeGiB),
		Disk:      readOptional(fields.Get("disk"), readSizeOrZero),
		Bandwidth: readOptional(fields.Get("bandwidth"), yamldoc.Value.PositiveNumber),

		CorePrice:   readOptional(price.Get("core"), yamldoc.Value.Number),
		MemoryPrice: readOptional(price.Get("memory"), yamldoc.Value.Number),
		DiskPrice:   readOptional(price.Get("disk"), yamldoc.Value.Number),

		Lead:      readOptional(fields.Get("lead"), readTiming),
		Prefetch:  readOptional(fields.Get("prefetch"), readTiming),
		Allowance: readOptional(fields.Get("allowance"), readPositiveTiming),
		Grace:     readOptional(fields.Get("grace"), readTiming),
		Teardown:  readOptional(fields.Get("teardown"), readPositiveTiming),
	}
	readInstances(fields, &pool)
	readPoolRunner(fields.Get("runner"), &pool)

	for _, arch := range fields.Get("arch").List(maxEntries) {
		pool.Archs = append(pool.Archs, document.CanonicalArch(arch.Word()))
	}
	for _, shape := range fields.Get("shapes").List(maxEntries) {
		pool.Shapes = append(pool.Shapes, readShape(shape))
	}
	return pool
}

func readShape(value yamldoc.Value) Shape {
	fields := value.Fields()
	shape := Shape{
		Name: fields.Get("name").Text(),
		Arch: document.CanonicalArch(fields.Get("arch").Word()),
		Size: catalogue.Size{
			Cores:  fields.Get("cores").PositiveNumber(),
			Memory: fields.Get("memory").SizeGiB(),
		},
		Price: readOptional(fields.Get("price"), yamldoc.Value.Number),
	}
	if !catalogue.Smallest.Within(shape.Size) {
		value.Fail("a shape needs cores and memory, of at least %s", catalogue.Smallest)
	}
	return shape
}

// readTiming reads one of a pool's timings that may be zero.
func readTiming(value yamldoc.Value) iso8601.Duration {
	timing := value.Duration()
	if timing.Std() > maxTiming {
		value.Fail("must be at most %s", iso8601.Duration(maxTiming))
	}
	return timing
}

func readPositiveTiming(value yamldoc.Value) iso8601.Duration {
	return iso8601.Duration(readDuration(value, time.Second, maxTiming))
}

// PoolsOrDefault returns a copy of the configured pools. If there are none, it returns one pool that has only a name, so
// that all its settings get their defaults.
func (c Config) PoolsOrDefault() []Pool {
	if len(c.Pools) == 0 {
		return []Pool{{Name: defaultPoolName}}
	}
	return slices.Clone(c.Pools)
}

// WithDefaults returns the complete pool, with defaults for everything that the operator left out. enabled is false if the pool
// has no cores, which is how an operator turns a pool off.
func (p Pool) WithDefaults(defaults catalogue.Pool) (pool catalogue.Pool, enabled bool, err error) {
	pool = p.merge(defaults)
	if pool.Capacity.Cores == 0 {
		return pool, false, nil
	}

	if pool.Timing.Teardown <= pool.Timing.Grace {
		return pool, false, fmt.Errorf("pool %s: its teardown of %s must be longer than its grace of %s",
			pool.Name, pool.Timing.Teardown, pool.Timing.Grace)
	}
	usableShapes := pool.ShapesBetween(pool.Archs[0], catalogue.Size{}, catalogue.Unlimited)
	if len(usableShapes) == 0 {
		return pool, false, fmt.Errorf("pool %s: no job fits in %s; make the pool larger, or its shapes smaller", pool.Name, pool.Capacity)
	}
	return pool, true, nil
}

// merge returns a copy of defaults in which each setting that the operator wrote is replaced.
// Shapes are the exception: the operator's are added to any that defaults has.
func (p Pool) merge(defaults catalogue.Pool) catalogue.Pool {
	pool := defaults
	pool.Name = p.Name
	pool.Runner = p.Runner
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
	// The teardown includes the grace. So if the operator has changed the grace, the default teardown changes by the same amount.
	pool.Timing.Teardown += pool.Timing.Grace - defaults.Timing.Grace
	override(&pool.Timing.Teardown, p.Teardown)

	if len(p.Archs) > 0 {
		pool.Archs = p.Archs
	}
	for _, written := range p.Shapes {
		shape := catalogue.Shape{
			Name:  written.Name,
			Arch:  written.Arch,
			Size:  written.Size,
			Price: pool.Rates.PriceOf(written.Size),
		}
		override(&shape.Price, written.Price)
		pool.Shapes = append(pool.Shapes, shape)
	}
	return pool
}

// override replaces a setting with the operator's value, if there is one.
func override[T any](setting, value *T) {
	if value != nil {
		*setting = *value
	}
}
