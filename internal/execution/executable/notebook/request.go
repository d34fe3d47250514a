package notebook

import (
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Workspace is the folder in which the notebook runs, and whose content is its results.
const Workspace = "/notebook"

// The storage that no document shows. A user's cannot have a slash in its name.
const (
	SourceStorage       = ours + "notebook"
	requirementsStorage = ours + "requirements"
	// SessionStorage is the folder through which the agent and launch.py talk.
	SessionStorage = ours + "session"

	ours = "executable/"
)

// mountsUnder is where the container has each of those, by the rest of its name.
const mountsUnder = "/.execplan-"

// Hidden reports whether a storage resource is one of those.
func Hidden(storage string) bool { return strings.HasPrefix(storage, ours) }

// Expand returns the request of a notebook with all that it takes to run, and any other as it is.
func Expand(r document.Request, settings catalogue.Notebooks) document.Request {
	if r.Notebook().Source == "" {
		return r
	}
	spec := *r.Executable.Spec
	if image := settings.Image; spec.Image == "" {
		spec.Repo, spec.Image, spec.Version, spec.Digest, spec.Login = image.Repo, image.Image, image.Version, image.Digest, nil
	}
	r.Executable.Spec = &spec

	r.Resources = document.Resources{Compute: slices.Clone(r.Resources.Compute), Storage: slices.Clip(r.Resources.Storage)}
	if len(r.Resources.Compute) == 0 {
		r.Resources.Compute = []document.Compute{{Type: document.GenericCompute}}
	}
	compute := &r.Resources.Compute[0]
	mount := func(s document.Storage, at, mode string) {
		r.Resources.Storage = append(r.Resources.Storage, s)
		compute.Volumes = append(slices.Clip(compute.Volumes), document.Volume{Resource: s.Name, Path: at, Mode: mode})
	}
	hide := func(s document.Storage, mode string) { mount(s, mountsUnder+strings.TrimPrefix(s.Name, ours), mode) }

	if !slices.ContainsFunc(compute.Volumes, func(v document.Volume) bool { return v.Path == Workspace }) {
		kept := document.StorageSpec{Lifecycle: document.Managed, MaxLifetime: iso8601.Duration(30 * iso8601.Day)}
		mount(document.Storage{Name: freeName(r.Resources.Storage), Type: document.PersistentStorage, Spec: kept}, Workspace, document.ReadWrite)
	}
	for _, file := range [][2]string{{SourceStorage, spec.Source}, {requirementsStorage, spec.Requirements}} {
		if file[1] != "" {
			hide(storageOf(file[0], file[1]), document.ReadOnly)
		}
	}
	hide(document.Storage{Name: SessionStorage, Type: document.EphemeralStorage, Spec: document.StorageSpec{MinSize: 1.0 / 1024}}, document.ReadWrite)
	return r
}

func freeName(taken []document.Storage) string {
	name := "notebook"
	for n := 2; slices.ContainsFunc(taken, func(s document.Storage) bool { return s.Name == name }); n++ {
		name = fmt.Sprint("notebook-", n)
	}
	return name
}

func storageOf(name, link string) document.Storage {
	if !strings.HasPrefix(link, vos.Scheme) {
		return document.Storage{Name: name, Type: document.HTTPStorage, Spec: document.StorageSpec{Files: []document.WebFile{{URL: link, Name: strings.TrimPrefix(name, ours)}}}}
	}
	p, _ := vos.Parse(link) // the request's reader has checked it
	return document.Storage{Name: name, Type: document.VOSpaceStorage, Spec: document.StorageSpec{Lifecycle: document.Unmanaged, Path: p.String()}}
}

// Shown returns resources without those that Expand hides.
func Shown(r document.Resources) document.Resources {
	if !slices.ContainsFunc(r.Storage, func(s document.Storage) bool { return Hidden(s.Name) }) {
		return r
	}
	r.Storage, r.Compute = slices.DeleteFunc(slices.Clone(r.Storage), func(s document.Storage) bool { return Hidden(s.Name) }), slices.Clone(r.Compute)
	r.Compute[0].Volumes = slices.DeleteFunc(slices.Clone(r.Compute[0].Volumes), func(v document.Volume) bool { return Hidden(v.Resource) })
	return r
}

// PathOf returns the key of a request from which hidden storage was made.
func PathOf(storage string) string { return "executable.spec." + strings.TrimPrefix(storage, ours) }
