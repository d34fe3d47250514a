package planner

import (
	"cmp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// availableDevices returns each model of accelerator that exists for the required architecture,
// with the largest count that one job can have.
func (p Planner) availableDevices(needs requirements) []catalogue.Device {
	var devices []catalogue.Device
	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		for _, shape := range pool.LargestShapes(needs.archOn(pool)) {
			devices = mergeDevice(devices, shape.Device)
		}
	}
	return devices
}

// mergeDevice adds a device to the list. If the list already has that model, the entry gets the larger count.
func mergeDevice(devices []catalogue.Device, device catalogue.Device) []catalogue.Device {
	if device.Count == 0 {
		return devices
	}

	i := slices.IndexFunc(devices, func(other catalogue.Device) bool { return other.Model == device.Model })
	if i < 0 {
		return append(devices, device)
	}
	devices[i].Count = max(devices[i].Count, device.Count)
	return devices
}

// whyNoDevice returns the reason why no shape has the required accelerators.
func (p Planner) whyNoDevice(needs requirements) document.Reason {
	var descriptions []string
	for _, device := range p.availableDevices(needs) {
		descriptions = append(descriptions, "up to "+device.String())
	}
	available := strings.Join(descriptions, "; ")

	switch {
	case len(needs.accelerators) == 0:
		return document.NoAccelerator.ReasonAt(computeSpecPath+"extras",
			"this planner runs only jobs that ask for an accelerator: %s", available)
	case available == "":
		return document.NoAccelerator.ReasonAt(computeSpecPath+"extras[0]", "this planner has no GPUs or FPGAs for this architecture")
	}
	return document.NoAccelerator.ReasonAt(computeSpecPath+"extras[0]",
		"no accelerator here has that type, count and spec; there are %s", available)
}

// withAvailableDevice replaces accelerators that no pool has by the nearest device of the same family, GPU or FPGA.
// If no pool has a device of that family, it removes the accelerators from the request.
func (p Planner) withAvailableDevice(revised revision) revision {
	needs := requirementsOf(revised.Request)
	if len(needs.accelerators) == 0 {
		return revised
	}
	// nearestSize fails only if no shape of any size has the required architecture and accelerators.
	if _, isAvailable := p.nearestSize(needs); isAvailable {
		return revised
	}

	requested := needs.accelerators[0]
	requested.Spec.Count = max(requested.Spec.Count, 1)
	device, found := nearestDevice(p.availableDevices(needs), requested)
	if !found {
		return revised.withAccelerators(nil).withNote("without accelerators")
	}

	// An FPGA image is made for one chip, so the image is kept only if the type stays the same.
	replacement := document.Extra{Name: requested.Name, Type: device.Type, Spec: device.Spec()}
	if device.Type == requested.Type {
		replacement.Spec.Image = requested.Spec.Image
	}

	revised = revised.withAccelerators([]document.Extra{replacement})
	if replacement.Spec.Image != requested.Spec.Image {
		return revised.withNote("with %s, and without its FPGA image", device)
	}
	return revised.withNote("with %s", device)
}

// nearestDevice returns the weakest device of the requested family that meets the requested spec.
// If no device meets the spec, it returns the strongest. The result's count is at most the requested count.
func nearestDevice(devices []catalogue.Device, requested document.Extra) (nearest catalogue.Device, found bool) {
	devices = slices.DeleteFunc(devices, func(device catalogue.Device) bool {
		return device.Type.Family() != requested.Type.Family()
	})
	if len(devices) == 0 {
		return catalogue.Device{}, false
	}
	slices.SortFunc(devices, byStrength)

	i := slices.IndexFunc(devices, func(device catalogue.Device) bool { return device.Meets(requested.Spec) })
	if i < 0 {
		i = len(devices) - 1
	}
	nearest = devices[i]
	nearest.Count = min(nearest.Count, requested.Spec.Count)
	return nearest, true
}

// byStrength orders the devices of one family, weakest first. GPUs have no logic cells, so their memory decides first.
func byStrength(a, b catalogue.Device) int {
	return cmp.Or(
		cmp.Compare(a.LogicCells, b.LogicCells),
		cmp.Compare(a.Memory, b.Memory),
		cmp.Compare(a.Shaders, b.Shaders),
	)
}
