package catalogue

import (
	"fmt"

	"github.com/execplan/execplan/internal/model/document"
)

// Device is the accelerators of a shape: Count of one model. The zero Device is none.
type Device struct {
	Type  document.Type `json:"type"`
	Model string        `json:"model"`
	Count int           `json:"count"`

	// Memory, in GiB, and the rest are those of each one.
	Memory     float64 `json:"memory,omitempty"`
	Shaders    float64 `json:"shaders,omitempty"`
	LogicCells float64 `json:"logiccells,omitempty"` // in thousands
	DSPSlices  float64 `json:"dspslices,omitempty"`
}

func (d Device) String() string {
	if d.Count == 0 {
		return "none"
	}
	return fmt.Sprintf("%d %s (%s)", d.Count, d.Model, d.Type.Short())
}

// Spec returns the device as an offer shows it.
func (d Device) Spec() document.ExtraSpec {
	return document.ExtraSpec{Count: d.Count, MinMemory: d.Memory, MinShaders: d.Shaders, LogicCells: d.LogicCells, DSPSlices: d.DSPSlices}
}

// Reaches reports whether the device has at least the numbers of spec.
func (d Device) Reaches(spec document.ExtraSpec) bool {
	return d.Count >= spec.Count && d.Memory >= spec.MinMemory && d.Shaders >= spec.MinShaders &&
		d.LogicCells >= spec.LogicCells && d.DSPSlices >= spec.DSPSlices
}

// Serves reports whether a shape with this device is right for a request's extras.
// A request for none is not given one, since it would pay for it.
func (c *Catalogue) Serves(d Device, extras []document.Extra) bool {
	wanted := 0
	for _, extra := range extras {
		wanted += max(extra.Spec.Count, 1)
		isType := extra.Type == d.Type || extra.Type == d.Type.Family() || c.Substitutes[extra.Type] == d.Type
		if !isType || !d.Reaches(extra.Spec) {
			return false
		}
	}
	return wanted <= d.Count && (wanted == 0) == (d.Count == 0)
}
