package request

import (
	"cmp"
	"math"
	"path"
	"slices"

	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/fault"
	"github.com/execplan/execplan/internal/yamldoc"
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

	var all document.Resources
	var names []string
	for _, item := range storage {
		s := r.storage(item)
		if s.Name != "" && slices.Contains(names, s.Name) {
			item.Fail("another storage resource is also named %s", fault.Quote(s.Name))
		}
		all.Storage, names = append(all.Storage, s), append(names, s.Name)
	}
	for _, entry := range entries {
		all.Compute = append(all.Compute, r.compute(entry, names))
	}
	return all
}

func (r *reader) compute(f *yamldoc.Fields, storageNames []string) document.Compute {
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
		v := volume(item, storageNames)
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
	count := spec.Get("count", "mincount")
	if n := count.PositiveNumber(); n != math.Trunc(n) {
		count.Fail("must be a whole number")
	} else {
		e.Spec.Count = int(n)
	}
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

func volume(item yamldoc.Value, storageNames []string) document.Volume {
	f := item.Fields()
	resource, mountPoint := f.Get("resource"), f.Get("path")
	v := document.Volume{Name: name(f), Path: mountPoint.Text(), Mode: f.Get("mode").OneOf("r", "ro", "rw")}
	if v.Mode == "ro" {
		v.Mode = "r"
	}
	if v.Resource = cmp.Or(resource.Text(), v.Name); v.Resource == "" || !slices.Contains(storageNames, v.Resource) {
		resource.Fail("no storage resource is named %s; %s", fault.Quote(v.Resource), yamldoc.Suggest(v.Resource, storageNames))
	}
	if !path.IsAbs(v.Path) {
		mountPoint.Fail("a volume needs an absolute path, such as /data")
	}
	v.Path = path.Clean(v.Path)
	return v
}

func (r *reader) storage(v yamldoc.Value) document.Storage {
	f := v.Fields()
	spec := f.Open("spec")
	s := document.Storage{Name: name(f)}
	var known bool
	s.Type, known = r.typeOf(f.Get("type"), document.EphemeralStorage,
		document.EphemeralStorage, document.PersistentStorage, document.AmazonS3, document.RucioStorage, document.VOSpaceStorage)
	if !known {
		spec.Skip()
		return s
	}

	s.Spec.MinSize, s.Spec.MaxSize = bounds(spec.Get("minsize", "size"), spec.Get("maxsize"), yamldoc.Value.Size)
	if s.Type == document.EphemeralStorage {
		return s
	}
	s.Spec.Lifecycle = spec.Get("lifecycle").OneOf("managed", "unmanaged")
	s.Spec.MinLifetime, s.Spec.MaxLifetime = bounds(spec.Get("minlifetime"), spec.Get("maxlifetime"), yamldoc.Value.PositiveDuration)
	s.Spec.Endpoint, s.Spec.Path = spec.Get("endpoint").Text(), spec.Get("path").Text()
	switch s.Type {
	case document.AmazonS3:
		s.Spec.Bucket = spec.Get("bucket").Text()
	case document.VOSpaceStorage:
		s.Spec.NodeType = spec.Get("type").Word()
	case document.RucioStorage:
		s.Spec.Domain, s.Spec.ObjectID = spec.Get("domain").Text(), spec.Get("objectid").Text()
	}
	return s
}
