package planner

import (
	"cmp"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// computeSpecPath starts the path of each key in the spec of a request's main compute resource.
const computeSpecPath = "resources.compute[0].spec."

// defaultSize is the size of a job whose request gives none.
var defaultSize = catalogue.Size{Cores: 1, Memory: 1}

// requirements are what a request asks for, with the defaults filled in.
type requirements struct {
	// arch is empty if the request names no architecture.
	arch         string
	minSize      catalogue.Size
	maxSize      catalogue.Size
	accelerators []document.Extra
	resources    document.Resources
	// times has the request's choices of time. There is at least one.
	times []document.Datetime
}

func requirementsOf(request document.Request) requirements {
	compute := request.Resources.MainCompute().Spec
	maxSize := catalogue.Size{
		Cores:  cmp.Or(compute.MaxCores, catalogue.Unlimited.Cores),
		Memory: cmp.Or(compute.MaxMemory, catalogue.Unlimited.Memory),
	}

	// If a request gives only a maximum, and the maximum is below the default size, then the maximum is also the minimum.
	fallback := defaultSize.AtMost(maxSize)
	minSize := catalogue.Size{
		Cores:  cmp.Or(compute.MinCores, fallback.Cores),
		Memory: cmp.Or(compute.MinMemory, fallback.Memory),
	}

	needs := requirements{
		minSize:      minSize,
		maxSize:      maxSize,
		accelerators: compute.Extras,
		resources:    request.Resources,
		times:        request.Datetime,
	}
	if len(needs.times) == 0 {
		needs.times = []document.Datetime{{}} // The zero Datetime means as soon as possible, for the default duration.
	}
	if request.Executable.Spec != nil {
		needs.arch = request.Executable.Spec.Arch
	}
	return needs
}

// archOn returns the architecture to use on a pool.
// If the request names no architecture, only the pool's first is used, because the image may not be built for the others.
func (r requirements) archOn(pool *catalogue.Pool) string {
	if r.arch != "" {
		return r.arch
	}
	return pool.Archs[0]
}
