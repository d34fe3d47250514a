package document

import (
	"regexp"
	"slices"
)

// Resources are what an executable needs.
type Resources struct {
	Compute []Compute `json:"compute,omitempty"`
	Storage []Storage `json:"storage,omitempty"`
}

// MaxCompute is how many compute resources one job may have.
//
// The data model allows a list, but a job runs on one machine: the planner refuses a request with more, and every offer
// has exactly one. Code that relies on this goes through MainCompute and WithMainCompute. To let a job have several,
// start from the callers of those two.
const MaxCompute = 1

// MainCompute returns the compute resource on which the job runs. See MaxCompute.
// If there is none, it returns a generic one that asks for nothing.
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

// Compute is one machine's worth of cores and memory.
type Compute struct {
	Name    string      `json:"name,omitempty"`
	Type    Type        `json:"type"`
	Spec    ComputeSpec `json:"spec"`
	Volumes []Volume    `json:"volumes,omitempty"`
}

// ComputeSpec bounds cores and memory (GiB). Zero is not given.
type ComputeSpec struct {
	MinCores  float64 `json:"mincores,omitempty"`
	MaxCores  float64 `json:"maxcores,omitempty"`
	MinMemory float64 `json:"minmemory,omitempty"`
	MaxMemory float64 `json:"maxmemory,omitempty"`
	Extras    []Extra `json:"extras,omitempty"`
}

// Extra is an accelerator.
type Extra struct {
	Name string    `json:"name,omitempty"`
	Type Type      `json:"type"`
	Spec ExtraSpec `json:"spec,omitzero"`
}

// ExtraSpec has the fields of GPUs and FPGAs. LogicCells counts thousands.
type ExtraSpec struct {
	Count      int     `json:"count,omitempty"`
	MinMemory  float64 `json:"minmemory,omitempty"`
	MinShaders float64 `json:"minshaders,omitempty"`
	LogicCells float64 `json:"logicCells,omitempty"`
	DSPSlices  float64 `json:"DSPslices,omitempty"`
	// Image is the Amazon FPGA image to load before the job starts.
	Image string `json:"image,omitempty"`
}

// FPGAImage matches the global id of an Amazon FPGA image.
var FPGAImage = regexp.MustCompile(`^agfi-[0-9a-f]{17}$`)
