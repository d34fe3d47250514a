package catalogue

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
)

// Pool is capacity that jobs share. Each pool has one calendar.
type Pool struct {
	Name string
	// Runner is the name of the runner that launches the pool's jobs. Empty means the default runner of the home,
	// which is where the planner runs: on one machine, or on AWS.
	Runner string
	// Capacity is how much may be booked at one time. A pool of fixed shapes may leave Memory zero, to count only cores.
	Capacity Size
	// Archs are the processor architectures that the pool runs. The first is the default.
	Archs []string
	// Shapes are the sizes that a job can have. With no shapes the pool is flexible:
	// a job can have any size from Smallest up to Capacity, and pays by Rates.
	Shapes []Shape
	Rates  Rates
	Timing Timing
	Disk   Disk
}

// Shape is one size that a pool can run.
type Shape struct {
	Name string
	Size Size
	// Arch is empty if the shape exists for all of the pool's architectures.
	Arch string
	// Price is the price for an hour.
	Price  float64
	Device Device
}

// Rates are the prices of one core and of one GiB of memory, for an hour.
type Rates struct {
	Core   float64
	Memory float64
}

// PriceOf returns the price of size for an hour.
func (r Rates) PriceOf(size Size) float64 { return size.Cores*r.Core + size.Memory*r.Memory }

// Timing is the time that a job needs before and after its run.
type Timing struct {
	// Lead is booked before the start, to prepare the job. It is also the shortest notice that the pool needs.
	Lead iso8601.Duration `json:"lead"`
	// Prefetch is how long before the lead time the image may be pulled. Nothing is booked for it.
	Prefetch iso8601.Duration `json:"prefetch"`
	// Allowance is how long after the end of its start range a job may still start. A job that is later than that fails.
	Allowance iso8601.Duration `json:"allowance"`
	// Grace is the time between asking a container to stop and killing it.
	Grace iso8601.Duration `json:"grace"`
	// Teardown is booked after the run, and includes Grace.
	Teardown iso8601.Duration `json:"teardown"`
}

// Overhead returns the time that is booked in addition to the job's own duration.
func (t Timing) Overhead() time.Duration { return (t.Lead + t.Allowance + t.Teardown).Std() }

// Limit returns the pool's capacity in the units that a calendar counts.
func (p *Pool) Limit() calendar.Load {
	limit := p.Capacity.Load()
	limit.DiskMiB = DiskMiB(p.Disk.Capacity)
	if p.Capacity.Memory == 0 {
		limit.MiB = calendar.Unlimited
	}
	return limit
}

// Flexible reports whether the pool runs any size, and has no fixed shapes.
func (p *Pool) Flexible() bool { return len(p.Shapes) == 0 }

// ShapesBetween returns the pool's shapes for arch that lie between minSize and maxSize.
// A flexible pool returns at most one shape, the smallest that would do.
func (p *Pool) ShapesBetween(arch string, minSize, maxSize Size) []Shape {
	if !slices.Contains(p.Archs, arch) {
		return nil
	}

	shapes := p.Shapes
	if p.Flexible() {
		size := minSize.AtLeast(Smallest)
		shapes = []Shape{{Size: size, Price: p.Rates.PriceOf(size)}}
	}

	var fitting []Shape
	for _, shape := range shapes {
		hasArch := shape.Arch == "" || shape.Arch == arch
		inBounds := minSize.Within(shape.Size) && shape.Size.Within(maxSize)
		if hasArch && inBounds && shape.Size.Load().Within(p.Limit()) {
			fitting = append(fitting, shape)
		}
	}
	return fitting
}

// LargestShapes returns a list that includes the largest shapes that the pool can run for arch.
// A flexible pool returns one shape, as large as its capacity. Any other pool returns every shape that fits its capacity.
func (p *Pool) LargestShapes(arch string) []Shape {
	var minSize Size
	if p.Flexible() {
		minSize = p.Capacity
	}
	return p.ShapesBetween(arch, minSize, Unlimited)
}
