package request

import (
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

func (r *reader) readResources(value yamldoc.Value) document.Resources {
	fields := value.Fields()

	// Storage may also stand inside a compute entry, and a volume may name any storage resource. So all storage is read first.
	storageItems := fields.Get("storage").List(MaxEntries)
	computeEntries := readList(fields.Get("compute"), yamldoc.Value.Fields)
	for _, entry := range computeEntries {
		entry.Flatten("spec")
		storageItems = append(storageItems, entry.Get("storage").List(MaxEntries)...)
	}
	resources := document.Resources{Storage: r.readStorageList(storageItems)}

	for _, entry := range computeEntries {
		resources.Compute = append(resources.Compute, r.readCompute(entry, resources.Storage))
	}

	for i, storage := range resources.Storage {
		if len(resources.VolumesOf(storage.Name)) == 0 {
			r.warn(storageItems[i].Issue("no volume mounts it, so the container will not see it"))
		}
	}
	if len(resources.Storage) > 0 {
		checkSize(value, "the storage and its volumes", MaxStorageBytes, []any{resources, resources.StorageKeys()})
	}
	return resources
}

func (r *reader) readCompute(fields *yamldoc.Fields, storage []document.Storage) document.Compute {
	compute := document.Compute{Name: readName(fields)}
	var known bool
	// GenericCompute is given twice: it is the default type, and also the only known type.
	compute.Type, known = r.readType(fields.Get("type"), document.GenericCompute, document.GenericCompute)
	if !known {
		fields.MarkAllRead()
		return compute
	}

	spec := &compute.Spec
	spec.MinCores, spec.MaxCores = readBounds(fields.Get("mincores"), fields.Get("maxcores"), yamldoc.Value.PositiveNumber)
	spec.MinMemory, spec.MaxMemory = readBounds(fields.Get("minmemory"), fields.Get("maxmemory"), yamldoc.Value.SizeGiB)
	spec.Extras = r.readAccelerators(fields.Get("extras"))
	compute.Volumes = readVolumes(fields.Get("volumes"), storage)
	return compute
}

// readAccelerators reads the key "extras", under which a compute resource asks for GPUs or FPGAs.
func (r *reader) readAccelerators(value yamldoc.Value) []document.Extra {
	extras := readList(value, r.readAccelerator)
	hasOtherImage := func(extra document.Extra) bool { return extra.Spec.Image != extras[0].Spec.Image }
	if slices.ContainsFunc(extras, hasOtherImage) {
		value.Fail("the entries name different FPGA images; a job loads one image into all of its FPGAs")
	}
	return extras
}

func (r *reader) readAccelerator(value yamldoc.Value) document.Extra {
	fields := value.Fields()
	spec := fields.Open("spec")
	extra := document.Extra{Name: readName(fields)}
	var known bool
	// An accelerator has no default type, so the fallback is empty.
	extra.Type, known = r.readType(fields.Get("type"), "", slices.Concat(document.GPUs, document.FPGAs)...)
	if !known {
		spec.MarkAllRead()
		return extra
	}

	extra.Spec.Count = spec.Get("count", "mincount").Count()
	extra.Spec.MinMemory = spec.Get("minmemory").SizeGiB()
	if extra.Type.Family() == document.GenericGPU {
		extra.Spec.MinShaders = spec.Get("minshaders").PositiveNumber()
		return extra
	}

	extra.Spec.LogicCells = spec.Get("logiccells").PositiveNumber()
	extra.Spec.DSPSlices = spec.Get("dspslices").PositiveNumber()
	extra.Spec.Image = readFPGAImage(spec.Get("image"))
	return extra
}

// readFPGAImage reads the ID of an Amazon FPGA image, which is a circuit design to load into the chip. It is not a container image.
func readFPGAImage(value yamldoc.Value) string {
	image := value.Word()
	if value.IsText() && !document.FPGAImagePattern.MatchString(image) {
		value.Fail("%s is not the global id of an FPGA image; write it like agfi-0123456789abcdef0", fault.Quote(image))
	}
	return image
}
