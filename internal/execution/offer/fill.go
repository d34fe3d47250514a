package offer

import (
	"cmp"
	"slices"

	"github.com/execplan/execplan/internal/model/document"
)

// OS is the operating system of every offer.
const OS = "linux"

// Fill returns the sections of a request, with every choice replaced by what the offer gives.
// It does not change what requested points to.
func (o Offer) Fill(requested document.Sections) document.Sections {
	filled := requested
	if requested.Executable.Spec != nil {
		spec := o.FillSpec(*requested.Executable.Spec)
		filled.Executable.Spec = &spec
	}

	filled.Resources = document.Resources{
		Compute: []document.Compute{o.fillCompute(requested.Resources.MainCompute())},
		Storage: o.fillStorage(requested.Resources.Storage),
	}
	filled.Datetime = []document.Datetime{{Start: o.Start, MinDuration: o.MinDuration, MaxDuration: o.MaxDuration}}
	return filled
}

// FillSpec returns an executable's spec with the offered OS and architecture.
func (o Offer) FillSpec(spec document.ExecutableSpec) document.ExecutableSpec {
	spec.OS = OS
	spec.Arch = o.Arch
	return spec
}

func (o Offer) fillCompute(requested document.Compute) document.Compute {
	compute := document.Compute{
		// A resource with no name gets one, in the style of storage-001 and trigger-001.
		Name:    cmp.Or(requested.Name, "compute-001"),
		Type:    document.GenericCompute,
		Volumes: requested.Volumes,
		Spec: document.ComputeSpec{
			MinCores:  o.Min.Cores,
			MaxCores:  o.Max.Cores,
			MinMemory: o.Min.Memory,
			MaxMemory: o.Max.Memory,
		},
	}

	// One entry describes all of the shape's accelerators, however many entries asked for them.
	if len(requested.Spec.Extras) > 0 {
		first := requested.Spec.Extras[0]
		spec := o.Device.Spec()
		// This is the FPGA image. Package request has checked that all entries name the same one.
		spec.Image = first.Spec.Image
		compute.Spec.Extras = []document.Extra{{Name: first.Name, Type: o.Device.Type, Spec: spec}}
	}
	return compute
}

// fillStorage returns the requested storage with the offered sizes and lifetimes.
// Persistent storage that names no path gets a folder that is named after the job.
func (o Offer) fillStorage(requested []document.Storage) []document.Storage {
	filled := slices.Clone(requested)
	for i, offered := range o.Storage {
		spec := &filled[i].Spec
		spec.MinLifetime = offered.Lifetime
		spec.MaxLifetime = offered.Lifetime

		// Storage that the job only reads has no space for output, so the offer shows the size of its input instead.
		spec.MinSize = cmp.Or(offered.OutputGiB, offered.InputGiB)
		spec.MaxSize = 0 // Zero means no maximum.
		if requested[i].HasSizeLimit() {
			spec.MaxSize = offered.OutputGiB
		}

		if requested[i].Type == document.PersistentStorage && requested[i].PlannerChoosesLocation() {
			spec.Path = document.JobsFolder + "/" + o.Ident + "/" + requested[i].Name
		}
	}
	return filled
}
