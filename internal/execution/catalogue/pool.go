package catalogue

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
)

// Pool is capacity that jobs share, with one calendar.
type Pool struct {
	Name string
	// Runner is the name of the runner that launches the pool's jobs. Empty means the home's own runner.
	Runner string
	// Capacity is what may be booked at once. A pool of fixed shapes may leave Memory zero, to count only cores.
	Capacity Size
	// Archs are the architectures it runs. The first is the default.
	Archs []string
	// Shapes are the sizes it comes in. None means any size from Smallest up to Capacity, at Rates.
	Shapes []Shape
	Rates  Rates
	Timing Timing
	Disk   Disk
}

// Shape is one size that a pool can run, with its price for an hour.
type Shape struct {
	Name   string
	Size   Size
	Arch   string // empty: all of the pool's
	Price  float64
	Device Device
}

// Rates are the prices of a core and of a GiB of memory, for an hour.
type Rates struct {
	Core, Memory float64
}

// Of returns the price of size for an hour.
func (r Rates) Of(size Size) float64 { return size.Cores*r.Core + size.Memory*r.Memory }

// Timing is the time that a job needs around its run.
type Timing struct {
	// Lead is booked before the start, and is the least notice that the pool needs.
	Lead iso8601.Duration `json:"lead"`
	// Prefetch is how much earlier still the image may be pulled. It books nothing.
	Prefetch iso8601.Duration `json:"prefetch"`
	// Allowance is how late a job may start before it fails instead.
	Allowance iso8601.Duration `json:"allowance"`
	// Grace is the time between asking a container to stop and killing it.
	Grace iso8601.Duration `json:"grace"`
	// Teardown is booked after the run, and includes Grace.
	Teardown iso8601.Duration `json:"teardown"`
}

// Around returns the booked time that is not the job's own.
func (t Timing) Around() time.Duration { return (t.Lead + t.Allowance + t.Teardown).Std() }

// Size is cores and GiB of memory.
type Size struct {
	Cores  float64 `json:"cores"`
	Memory float64 `json:"memory"`
}

// Smallest is the least in which a container can start.
var Smallest = Size{Cores: 0.1, Memory: 1.0 / 32}

// Boundless is above every size.
var Boundless = Size{math.Inf(1), math.Inf(1)}

func (s Size) String() string {
	if s.Cores == 1 {
		return fmt.Sprintf("1 core and %.6g GiB", s.Memory)
	}
	return fmt.Sprintf("%.6g cores and %.6g GiB", s.Cores, s.Memory)
}

// Within reports whether s is at most limit in both cores and memory.
func (s Size) Within(limit Size) bool { return s.Cores <= limit.Cores && s.Memory <= limit.Memory }

// AtLeast returns s raised to floor where it is below it.
func (s Size) AtLeast(floor Size) Size {
	return Size{max(s.Cores, floor.Cores), max(s.Memory, floor.Memory)}
}

// AtMost returns s lowered to limit where it is above it.
func (s Size) AtMost(limit Size) Size {
	return Size{min(s.Cores, limit.Cores), min(s.Memory, limit.Memory)}
}

// 0.3 cores times 1000 is a hair over 300 in floating point.
const hair = 1e-6

// Load returns what the size takes of a calendar, rounded up.
func (s Size) Load() calendar.Load {
	return calendar.Load{Millicores: int64(math.Ceil(s.Cores*1000 - hair)), MiB: int64(math.Ceil(s.Memory*1024 - hair))}
}

// Limit returns the pool's capacity as a calendar counts it.
func (p *Pool) Limit() calendar.Load {
	limit := p.Capacity.Load()
	limit.DiskMiB = DiskMiB(p.Disk.Capacity)
	if p.Capacity.Memory == 0 {
		limit.MiB = calendar.Unlimited
	}
	return limit
}

// Flexible reports whether the pool runs any size, not fixed shapes.
func (p *Pool) Flexible() bool { return len(p.Shapes) == 0 }

// Fitting returns the pool's shapes for arch that lie between least and most.
// A flexible pool has one at most: the smallest.
func (p *Pool) Fitting(arch string, least, most Size) []Shape {
	if !slices.Contains(p.Archs, arch) {
		return nil
	}
	shapes := p.Shapes
	if p.Flexible() {
		size := least.AtLeast(Smallest)
		shapes = []Shape{{Size: size, Price: p.Rates.Of(size)}}
	}
	var fitting []Shape
	for _, s := range shapes {
		if (s.Arch == "" || s.Arch == arch) && least.Within(s.Size) && s.Size.Within(most) && s.Size.Load().Within(p.Limit()) {
			fitting = append(fitting, s)
		}
	}
	return fitting
}

// Largest returns the shapes that bound what the pool can run for arch.
func (p *Pool) Largest(arch string) []Shape {
	least := Size{}
	if p.Flexible() {
		least = p.Capacity
	}
	return p.Fitting(arch, least, Boundless)
}
