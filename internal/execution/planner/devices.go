package planner

import (
	"cmp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// devices returns the accelerators that a job could have: for each model, the most of it.
func (p Planner) devices(n need) (devices []catalogue.Device) {
	for i := range p.Catalogue.Pools {
		pool := &p.Catalogue.Pools[i]
		for _, shape := range pool.Largest(n.archOn(pool)) {
			known := slices.IndexFunc(devices, func(d catalogue.Device) bool { return d.Model == shape.Device.Model })
			if known >= 0 {
				devices[known].Count = max(devices[known].Count, shape.Device.Count)
			} else if shape.Device.Count > 0 {
				devices = append(devices, shape.Device)
			}
		}
	}
	return devices
}

func (p Planner) whyNoDevice(n need) document.Reason {
	var have []string
	for _, d := range p.devices(n) {
		have = append(have, "up to "+d.String())
	}
	switch path := computePath + "extras[0]"; {
	case len(n.extras) == 0:
		return document.NoAccelerator.At(computePath+"extras", "this planner runs only jobs that ask for an accelerator: %s", strings.Join(have, "; "))
	case len(have) == 0:
		return document.NoAccelerator.At(path, "this planner has no GPUs or FPGAs for this architecture")
	default:
		return document.NoAccelerator.At(path, "no accelerator here has that type, count and spec; there are %s", strings.Join(have, "; "))
	}
}

// onOurDevice replaces accelerators that we lack with the nearest of the same family, or else with none.
func (p Planner) onOurDevice(d draft) draft {
	n := needOf(d.Request)
	if _, served := p.nearestSize(n); served || len(n.extras) == 0 {
		return d
	}
	asked, compute := n.extras[0], computeOf(d.Request)
	asked.Spec.Count = max(asked.Spec.Count, 1)
	devices := slices.DeleteFunc(p.devices(n), func(device catalogue.Device) bool { return device.Type.Family() != asked.Type.Family() })
	if len(devices) == 0 {
		compute.Spec.Extras = nil
		d.Resources.Compute = []document.Compute{compute}
		return d.noting("without accelerators")
	}

	// The weakest that reaches the numbers is nearest; if none does, the strongest is.
	slices.SortFunc(devices, func(a, b catalogue.Device) int {
		return cmp.Or(cmp.Compare(a.LogicCells, b.LogicCells), cmp.Compare(a.Memory, b.Memory), cmp.Compare(a.Shaders, b.Shaders))
	})
	nearest := devices[len(devices)-1]
	if i := slices.IndexFunc(devices, func(device catalogue.Device) bool { return device.Reaches(asked.Spec) }); i >= 0 {
		nearest = devices[i]
	}
	nearest.Count = min(nearest.Count, asked.Spec.Count)
	extra := document.Extra{Name: asked.Name, Type: nearest.Type, Spec: nearest.Spec()}
	if nearest.Type == asked.Type {
		extra.Spec.Image = asked.Spec.Image
	}
	compute.Spec.Extras = []document.Extra{extra}
	d.Resources.Compute = []document.Compute{compute}
	if extra.Spec.Image != asked.Spec.Image {
		return d.noting("with %s, and without its FPGA image", nearest)
	}
	return d.noting("with %s", nearest)
}
