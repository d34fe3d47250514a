package pools

import (
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// newAccountCores is how many vCPUs a new AWS account may use at one time on Fargate.
// Fargate is AWS's service that runs an ECS task on a machine that AWS manages, so that the planner starts no EC2 instance for it.
const newAccountCores = 6

// fargateRates are the hourly prices of one vCPU and of one GiB of memory, for each architecture.
var fargateRates = map[string]catalogue.Rates{
	"amd64": {Core: 0.04048, Memory: 0.004445},
	"arm64": {Core: 0.03238, Memory: 0.00356},
}

// fargateMemories lists the GiB of memory that a Linux task can have with each number of vCPUs.
var fargateMemories = []struct {
	cores    float64
	memories []float64
}{
	{cores: 0.25, memories: []float64{0.5, 1, 2}},
	{cores: 0.5, memories: inSteps(1, 4, 1)},
	{cores: 1, memories: inSteps(2, 8, 1)},
	{cores: 2, memories: inSteps(4, 16, 1)},
	{cores: 4, memories: inSteps(8, 30, 1)},
	{cores: 8, memories: inSteps(16, 60, 4)},
	{cores: 16, memories: inSteps(32, 120, 8)},
	{cores: 32, memories: []float64{60, 120, 244}},
}

// inSteps returns the numbers from first to last, both included.
func inSteps(first, last, step float64) []float64 {
	var numbers []float64
	for number := first; number <= last; number += step {
		numbers = append(numbers, number)
	}
	return numbers
}

// fargateSizes returns every size of a Linux task, smallest first.
func fargateSizes() []catalogue.Size {
	var sizes []catalogue.Size
	for _, row := range fargateMemories {
		for _, memory := range row.memories {
			sizes = append(sizes, catalogue.Size{Cores: row.cores, Memory: memory})
		}
	}
	return sizes
}

// fargatePool returns a pool on Fargate with its final shapes and their prices. Its other settings are still defaults.
// The shapes are the operator's, each rounded up to a size that Fargate has. If the operator has listed none, there is a shape for
// each of Fargate's sizes.
//
// A shape that names no architecture is added once for each of the two, even if the operator's pool lists only one.
// The unwanted copies stay in the list, but are never offered: config.Pool.WithDefaults later sets the pool's Archs to
// the operator's, and catalogue.Pool.ShapesBetween returns no shape for any other architecture.
func fargatePool(configured config.Pool) (catalogue.Pool, error) {
	pool := catalogue.Pool{
		Capacity: catalogue.Size{Cores: newAccountCores},
		Archs:    []string{"amd64", "arm64"},
		Timing:   fargateTiming,
		Disk:     fargateDisk,
	}
	for _, arch := range configured.Archs {
		if !slices.Contains(pool.Archs, arch) {
			return catalogue.Pool{}, fmt.Errorf("Fargate runs amd64 and arm64, not %s", arch) //nolint:staticcheck // Fargate is a name.
		}
	}

	sizes := fargateSizes()
	shapes := configured.Shapes
	if len(shapes) == 0 {
		for _, size := range sizes {
			shapes = append(shapes, config.Shape{Size: size})
		}
	}

	for _, shape := range shapes {
		smallestFit := slices.IndexFunc(sizes, shape.Size.Within)
		if smallestFit < 0 {
			return catalogue.Pool{}, fmt.Errorf("no Fargate task has %s", shape.Size)
		}
		size := sizes[smallestFit]

		for _, arch := range pool.Archs {
			if shape.Arch != "" && shape.Arch != arch {
				continue
			}
			pool.Shapes = append(pool.Shapes, catalogue.Shape{
				Name:  shape.Name,
				Arch:  arch,
				Size:  size,
				Price: fargatePrice(configured, shape, arch, size),
			})
		}
	}
	return pool, nil
}

// fargatePrice returns the hourly price of a shape that has been rounded up to size.
// The operator's price for the shape comes first, then the operator's rates for the pool, and then AWS's rates.
func fargatePrice(pool config.Pool, shape config.Shape, arch string, size catalogue.Size) float64 {
	if shape.Price != nil {
		return *shape.Price
	}

	rates := fargateRates[arch]
	if pool.CorePrice != nil {
		rates.Core = *pool.CorePrice
	}
	if pool.MemoryPrice != nil {
		rates.Memory = *pool.MemoryPrice
	}
	return rates.PriceOf(size)
}
