package document

import (
	"regexp"
	"slices"
)

// Resources are what an executable needs.
type Resources struct {
	Compute []Compute `json:"compute,omitempty"` // Compute asks for cores and memory. See MaxCompute.
	Storage []Storage `json:"storage,omitempty"` // Storage lists the places that the job reads or writes.
}

// MaxCompute is how many compute resources one job may have.
//
// The data model allows a list, but a job runs on one machine: the planner refuses a request with several compute resources,
// and every offer has exactly one. Code that relies on this goes through MainCompute and WithMainCompute. To let a job have several,
// start from the callers of those two methods.
const MaxCompute = 1

// MainCompute returns the compute resource on which the job runs. See MaxCompute.
// If the list is empty, it returns a generic compute resource that asks for nothing.
func (r Resources) MainCompute() Compute {
	if len(r.Compute) == 0 {
		return Compute{Type: GenericCompute}
	}
	return r.Compute[0]
}

// WithMainCompute returns a copy of r whose MainCompute is compute.
func (r Resources) WithMainCompute(compute Compute) Resources {
	all := make([]Compute, max(len(r.Compute), 1))
	copy(all, r.Compute)
	all[0] = compute
	r.Compute = all
	return r
}

// WithMount returns a copy of r with one more storage resource, which MainCompute mounts at path.
func (r Resources) WithMount(storage Storage, path, mode string) Resources {
	compute := r.MainCompute()
	compute.Volumes = append(slices.Clip(compute.Volumes), Volume{Resource: storage.Name, Path: path, Mode: mode})
	r.Storage = append(slices.Clip(r.Storage), storage)
	return r.WithMainCompute(compute)
}

// Compute is the cores, memory and accelerators that a job gets on one machine.
type Compute struct {
	Name    string      `json:"name,omitempty"`    // Name is what the user calls the resource.
	Type    Type        `json:"type"`              // Type is GenericCompute.
	Spec    ComputeSpec `json:"spec"`              // Spec says how much the job needs.
	Volumes []Volume    `json:"volumes,omitempty"` // Volumes mount storage resources in the container.
}

// ComputeSpec says how much of a machine a job needs. Zero means that a field was not given.
type ComputeSpec struct {
	MinCores  float64 `json:"mincores,omitempty"`  // MinCores is the fewest cores that the job needs.
	MaxCores  float64 `json:"maxcores,omitempty"`  // MaxCores is the most cores that the job may use.
	MinMemory float64 `json:"minmemory,omitempty"` // MinMemory is the least memory that the job needs, in GiB.
	MaxMemory float64 `json:"maxmemory,omitempty"` // MaxMemory is the most memory that the job may use, in GiB.
	Extras    []Extra `json:"extras,omitempty"`    // Extras are the accelerators that the job needs.
}

// Extra is the draft's word for an accelerator: a GPU or an FPGA.
type Extra struct {
	Name string    `json:"name,omitempty"` // Name labels the accelerator for people.
	Type Type      `json:"type"`           // Type is one of GPUs or FPGAs.
	Spec ExtraSpec `json:"spec,omitzero"`  // Spec says how many are needed, and how large.
}

// ExtraSpec has the fields of both GPUs and FPGAs. Zero means that a field was not given.
type ExtraSpec struct {
	Count      int     `json:"count,omitempty"`      // Count is the fewest devices that the job needs.
	MinMemory  float64 `json:"minmemory,omitempty"`  // MinMemory is the least memory on a device, in GiB.
	MinShaders float64 `json:"minshaders,omitempty"` // MinShaders is the fewest shader cores on a GPU.
	LogicCells float64 `json:"logicCells,omitempty"` // LogicCells is the fewest logic cells on an FPGA, in thousands.
	DSPSlices  float64 `json:"DSPslices,omitempty"`  // DSPSlices is the fewest signal-processing units on an FPGA.
	Image      string  `json:"image,omitempty"`      // Image is the circuit design to load into an FPGA. See FPGAImagePattern.
}

// FPGAImagePattern matches the global ID of an Amazon FPGA image.
var FPGAImagePattern = regexp.MustCompile(`^agfi-[0-9a-f]{17}$`)
