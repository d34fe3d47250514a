package request

import (
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

func (r *reader) resources(v yamldoc.Value) document.Resources {
	f := v.Fields()

	// Storage may stand inside any compute entry, and a volume may name any of it, so it is read first.
	storage := f.Get("storage").List(MaxEntries)
	entries := each(f.Get("compute"), yamldoc.Value.Fields)
	for _, entry := range entries {
		entry.Absorb("spec")
		storage = append(storage, entry.Get("storage").List(MaxEntries)...)
	}

	all := document.Resources{Storage: r.allStorage(storage)}
	for _, entry := range entries {
		all.Compute = append(all.Compute, r.compute(entry, all.Storage))
	}
	for i, s := range all.Storage {
		if len(all.VolumesOf(s.Name)) == 0 {
			r.Warnings = append(r.Warnings, storage[i].Issue("no volume mounts it, so the container will not see it"))
		}
	}
	checkSizeOfStorage(v, all)
	return all
}

func (r *reader) compute(f *yamldoc.Fields, storage []document.Storage) document.Compute {
	c := document.Compute{Name: name(f)}
	var known bool
	if c.Type, known = r.typeOf(f.Get("type"), document.GenericCompute, document.GenericCompute); !known {
		f.Skip()
		return c
	}
	c.Spec.MinCores, c.Spec.MaxCores = bounds(f.Get("mincores"), f.Get("maxcores"), yamldoc.Value.PositiveNumber)
	c.Spec.MinMemory, c.Spec.MaxMemory = bounds(f.Get("minmemory"), f.Get("maxmemory"), yamldoc.Value.Size)
	extras := f.Get("extras")
	c.Spec.Extras = each(extras, r.extra)
	if slices.ContainsFunc(c.Spec.Extras, func(e document.Extra) bool { return e.Spec.Image != c.Spec.Extras[0].Spec.Image }) {
		extras.Fail("the entries name different FPGA images; a job loads one image into all of its FPGAs")
	}
	for _, item := range f.Get("volumes").List(MaxEntries) {
		v := volume(item, storage)
		if slices.ContainsFunc(c.Volumes, func(other document.Volume) bool { return other.Path == v.Path }) {
			item.Fail("another volume is also mounted at %s", fault.Quote(v.Path))
		}
		c.Volumes = append(c.Volumes, v)
	}
	return c
}

func (r *reader) extra(v yamldoc.Value) document.Extra {
	f := v.Fields()
	spec := f.Open("spec")
	e := document.Extra{Name: name(f)}
	var known bool
	if e.Type, known = r.typeOf(f.Get("type"), "", slices.Concat(document.GPUs, document.FPGAs)...); !known {
		spec.Skip()
		return e
	}
	e.Spec.Count = spec.Get("count", "mincount").Count()
	e.Spec.MinMemory = spec.Get("minmemory").Size()
	if e.Type.Family() == document.GenericGPU {
		e.Spec.MinShaders = spec.Get("minshaders").PositiveNumber()
		return e
	}
	e.Spec.LogicCells, e.Spec.DSPSlices = spec.Get("logiccells").PositiveNumber(), spec.Get("dspslices").PositiveNumber()
	image := spec.Get("image")
	if e.Spec.Image = image.Word(); image.IsText() && !document.FPGAImage.MatchString(e.Spec.Image) {
		image.Fail("%s is not the global id of an FPGA image; write it like agfi-0123456789abcdef0", fault.Quote(e.Spec.Image))
	}
	return e
}
