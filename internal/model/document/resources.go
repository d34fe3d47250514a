package document

import "regexp"

// Resources are what an executable needs.
type Resources struct {
	Compute []Compute `json:"compute,omitempty"`
	Storage []Storage `json:"storage,omitempty"`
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
