package catalogue

import (
	"fmt"

	"github.com/execplan/execplan/internal/model/document"
)

// Device describes the accelerators of a shape: Count GPUs or FPGAs of one model.
// The zero Device means that the shape has no accelerator.
type Device struct {
	Type  document.Type `json:"type"`
	Model string        `json:"model"`
	Count int           `json:"count"`

	// These numbers describe one accelerator. Memory is in GiB, and LogicCells is in thousands.
	// Shaders counts the cores of a GPU. LogicCells and DSPSlices count the logic units and the signal-processing units of an FPGA.
	Memory     float64 `json:"memory,omitempty"`
	Shaders    float64 `json:"shaders,omitempty"`
	LogicCells float64 `json:"logiccells,omitempty"`
	DSPSlices  float64 `json:"dspslices,omitempty"`
}

// String describes the device for a message.
func (d Device) String() string {
	if d.Count == 0 {
		return "none"
	}
	return fmt.Sprintf("%d %s (%s)", d.Count, d.Model, d.Type.Short())
}

// Spec returns the device as an offer shows it.
func (d Device) Spec() document.ExtraSpec {
	return document.ExtraSpec{
		Count:      d.Count,
		MinMemory:  d.Memory,
		MinShaders: d.Shaders,
		LogicCells: d.LogicCells,
		DSPSlices:  d.DSPSlices,
	}
}

// Meets reports whether the device has at least the count and the other numbers that spec asks for.
func (d Device) Meets(spec document.ExtraSpec) bool {
	return d.Count >= spec.Count &&
		d.Memory >= spec.MinMemory &&
		d.Shaders >= spec.MinShaders &&
		d.LogicCells >= spec.LogicCells &&
		d.DSPSlices >= spec.DSPSlices
}

// Serves reports whether a shape with this device suits the accelerators that a request asks for.
// A request that asks for no accelerator does not get a shape with an accelerator, because the user would pay for it.
func (c *Catalogue) Serves(device Device, extras []document.Extra) bool {
	if len(extras) == 0 {
		return device.Count == 0
	}

	wanted := 0
	for _, extra := range extras {
		if !c.satisfiesType(device, extra.Type) || !device.Meets(extra.Spec) {
			return false
		}
		// An entry that gives no count asks for one device.
		wanted += max(extra.Spec.Count, 1)
	}
	return wanted <= device.Count
}

// satisfiesType reports whether the device is of the wanted type, is of the wanted family, or is the operator's substitute.
// There are two families, GPU and FPGA. A request names a family by its generic type, such as document.GenericGPU.
func (c *Catalogue) satisfiesType(device Device, wanted document.Type) bool {
	return wanted == device.Type || wanted == device.Type.Family() || c.Substitutes[wanted] == device.Type
}
