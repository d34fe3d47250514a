package planner

import (
	"cmp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// candidateShapes returns a candidate for each shape that meets the requirements, smallest first.
// The candidates have no time and no storage yet.
func (p Planner) candidateShapes(needs requirements) []candidate {
	var candidates []candidate
	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		arch := needs.archOn(pool)
		shapes := p.keepWithAccelerators(pool.ShapesBetween(arch, needs.minSize, needs.maxSize), needs)
		for _, shape := range dropWastefulShapes(shapes) {
			candidates = append(candidates, candidate{pool: pool, arch: arch, shape: shape})
		}
	}

	slices.SortStableFunc(candidates, func(a, b candidate) int { return bySize(a.shape, b.shape) })
	return candidates
}

// keepWithAccelerators keeps the shapes that have the required accelerators. It reuses the slice that it is given.
func (p Planner) keepWithAccelerators(shapes []catalogue.Shape, needs requirements) []catalogue.Shape {
	return slices.DeleteFunc(shapes, func(shape catalogue.Shape) bool {
		return !p.Catalogue.Serves(shape.Device, needs.accelerators)
	})
}

// dropWastefulShapes sorts the shapes of one pool, and drops each shape that is at least as large as another and no cheaper.
// Whenever the pool has room for a dropped shape, the smaller shape fits too. The function reuses the slice that it is given.
func dropWastefulShapes(shapes []catalogue.Shape) []catalogue.Shape {
	slices.SortStableFunc(shapes, bySize)

	kept := shapes[:0]
	for _, shape := range shapes {
		isBetter := func(other catalogue.Shape) bool { return other.Size.Within(shape.Size) && other.Price <= shape.Price }
		if !slices.ContainsFunc(kept, isBetter) {
			kept = append(kept, shape)
		}
	}
	return kept
}

// bySize orders shapes by cores, then by memory, and then by price.
func bySize(a, b catalogue.Shape) int {
	return cmp.Or(
		cmp.Compare(a.Size.Cores, b.Size.Cores),
		cmp.Compare(a.Size.Memory, b.Size.Memory),
		cmp.Compare(a.Price, b.Price),
	)
}

// whyNoShape returns the reason why no shape meets the requirements.
func (p Planner) whyNoShape(needs requirements) document.Reason {
	if len(p.Catalogue.Pools) == 0 {
		return document.NoPool.ReasonAt("resources.compute", "this planner has no pool to run jobs on; its /availability says why")
	}

	archs := p.architectures()
	if needs.arch != "" && !slices.Contains(archs, needs.arch) {
		return document.WrongPlatform.ReasonAt("executable.spec.arch",
			"%s is not available; this planner runs %s", fault.Quote(needs.arch), strings.Join(archs, ", "))
	}

	nearest, ok := p.nearestSize(needs)
	if !ok {
		return p.whyNoDevice(needs)
	}

	const (
		minimumTooHigh = "%s is more than one job can have; the nearest is %s"
		maximumTooLow  = "the smallest shape that fits has %s, above this maximum"
	)
	switch {
	case nearest.Cores < needs.minSize.Cores:
		return document.WrongSize.ReasonAt(computeSpecPath+"mincores", minimumTooHigh, needs.minSize, nearest)
	case nearest.Memory < needs.minSize.Memory:
		return document.WrongSize.ReasonAt(computeSpecPath+"minmemory", minimumTooHigh, needs.minSize, nearest)
	case nearest.Cores > needs.maxSize.Cores:
		return document.WrongSize.ReasonAt(computeSpecPath+"maxcores", maximumTooLow, nearest)
	}
	return document.WrongSize.ReasonAt(computeSpecPath+"maxmemory", maximumTooLow, nearest)
}

// architectures returns the architectures of all pools, sorted and without repeats.
func (p Planner) architectures() []string {
	var archs []string
	for _, pool := range p.Catalogue.Pools {
		archs = append(archs, pool.Archs...)
	}
	slices.Sort(archs)
	return slices.Compact(archs)
}

// nearestSize returns the size of the smallest shape that meets the required minimum, and ignores the maximum.
// If no shape is large enough, it returns as much of the minimum as one job can have.
// ok is false if no shape of any size has the required architecture and accelerators.
func (p Planner) nearestSize(needs requirements) (nearest catalogue.Size, ok bool) {
	needs.maxSize = catalogue.Unlimited
	if candidates := p.candidateShapes(needs); len(candidates) > 0 {
		return candidates[0].shape.Size, true
	}

	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		for _, shape := range p.keepWithAccelerators(pool.LargestShapes(needs.archOn(pool)), needs) {
			size := needs.minSize.AtMost(shape.Size)
			if coverage(size, needs.minSize) > coverage(nearest, needs.minSize) {
				nearest = size
				ok = true
			}
		}
	}
	return nearest, ok
}

// coverage scores how much of the wanted size a smaller size provides. Cores and memory count equally.
func coverage(size, wanted catalogue.Size) float64 {
	return size.Cores/wanted.Cores + size.Memory/wanted.Memory
}
