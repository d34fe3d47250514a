package pools

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// The kernel, ECS and our agent take up to 7% of an instance's memory, and 1 GiB more. A job can count on the rest.
const (
	usableMemoryShare = 0.93
	reservedMemoryGiB = 1
)

// instancePool returns a pool of EC2 instances with its final shapes and their prices. Its other settings are still defaults.
// The shapes are the instance types that the operator has chosen, or else all the types in the pool's family that are not retired.
func instancePool(configured config.Pool) (catalogue.Pool, error) {
	setsRates := configured.CorePrice != nil || configured.MemoryPrice != nil
	if len(configured.Shapes) > 0 || len(configured.Archs) > 0 || setsRates {
		return catalogue.Pool{}, errors.New("the instance types set its shapes, architecture and prices; " +
			"choose among them with instances, and reprice them with prices")
	}

	pool := catalogue.Pool{Archs: []string{"amd64"}, Timing: instanceTiming, Disk: instanceDisk}
	var typesInFamily []string
	// namesInPool has the names of the pool's instance types, and of their series.
	namesInPool := map[string]bool{}

	for _, series := range allSeries {
		if !series.isInFamily(configured.Family) {
			continue
		}
		for _, shape := range series.shapes() {
			typesInFamily = append(typesInFamily, shape.Name)
			if !isChosen(configured, series, shape.Name) {
				continue
			}

			if price, ok := configured.Prices[shape.Name]; ok {
				shape.Price = price
			}
			pool.Shapes = append(pool.Shapes, shape)
			namesInPool[series.name] = true
			namesInPool[shape.Name] = true
		}
	}

	pricedNames := slices.Sorted(maps.Keys(configured.Prices))
	for _, name := range slices.Concat(configured.Instances, pricedNames) {
		if !namesInPool[name] {
			return catalogue.Pool{}, fmt.Errorf("it has no instance type %s; the family %s has %s",
				name, configured.Family, strings.Join(typesInFamily, ", "))
		}
	}
	return pool, nil
}

// isChosen reports whether an instance type belongs in a pool. The operator can choose a single type, or a whole series.
func isChosen(configured config.Pool, series instanceSeries, typeName string) bool {
	if len(configured.Instances) == 0 {
		return !series.retired
	}
	return slices.Contains(configured.Instances, series.name) || slices.Contains(configured.Instances, typeName)
}

// isInFamily reports whether the series belongs to a family, such as "G". The first letter of a series is its family.
func (s instanceSeries) isInFamily(family string) bool {
	return strings.EqualFold(s.name[:1], family)
}

// shapes returns one shape for each instance type in the series.
func (s instanceSeries) shapes() []catalogue.Shape {
	var shapes []catalogue.Shape
	for _, instance := range s.types {
		device := s.device
		device.Count = instance.devices
		usableMemory := math.Floor(instance.memoryGiB*usableMemoryShare - reservedMemoryGiB)

		shapes = append(shapes, catalogue.Shape{
			Name:   s.name + "." + instance.size,
			Size:   catalogue.Size{Cores: instance.vCPUs, Memory: usableMemory},
			Price:  instance.price,
			Device: device,
		})
	}
	return shapes
}
