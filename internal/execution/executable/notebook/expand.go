package notebook

import (
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// The names of a notebook's hidden storage.
const (
	// SourceStorage brings in the notebook's file.
	SourceStorage = executable.HiddenPrefix + "notebook"
	// requirementsStorage brings in the list of Python packages to install.
	requirementsStorage = executable.HiddenPrefix + "requirements"
	// SessionStorage is the folder through which the agent and launch.py communicate.
	SessionStorage = executable.HiddenPrefix + "session"
)

const (
	// sessionGiB is the size of SessionStorage, which holds only a few small files.
	sessionGiB = 1.0 / 1024
	// workspaceLifetime is how long the results are kept, if the user mounts nothing at the Workspace.
	workspaceLifetime = iso8601.Duration(30 * iso8601.Day)
)

// Expand adds the hidden storage to the request. It also adds the operator's image if the request names no image,
// and storage for the Workspace if the request mounts nothing there.
// A request that names no notebook stays as it is, and Check refuses it.
func (Kind) Expand(request document.Request, settings *catalogue.Catalogue) document.Request {
	spec := *request.Executable.Spec
	if spec.Source == "" {
		return request
	}

	if spec.Image == "" {
		image := settings.Notebooks.Image
		spec.Repo = image.Repo
		spec.Image = image.Image
		spec.Version = image.Version
		spec.Digest = image.Digest
		spec.Login = nil // The user's login is not meant for the operator's image.
	}
	request.Executable.Spec = &spec

	resources := withWorkspace(request.Resources)
	resources = withHidden(resources, fileStorage(SourceStorage, spec.Source), document.ReadOnly)
	if spec.Requirements != "" {
		resources = withHidden(resources, fileStorage(requirementsStorage, spec.Requirements), document.ReadOnly)
	}
	session := document.Storage{Name: SessionStorage, Type: document.EphemeralStorage, Spec: document.StorageSpec{MinSize: sessionGiB}}
	request.Resources = withHidden(resources, session, document.ReadWrite)
	return request
}

// withWorkspace mounts new persistent storage at the Workspace, unless the user has a volume there.
func withWorkspace(resources document.Resources) document.Resources {
	isWorkspace := func(volume document.Volume) bool { return volume.Path == Workspace }
	if slices.ContainsFunc(resources.MainCompute().Volumes, isWorkspace) {
		return resources
	}

	workspace := document.Storage{
		Name: unusedName(resources.Storage),
		Type: document.PersistentStorage,
		Spec: document.StorageSpec{Lifecycle: document.Managed, MaxLifetime: workspaceLifetime},
	}
	return resources.WithMount(workspace, Workspace, document.ReadWrite)
}

func withHidden(resources document.Resources, storage document.Storage, mode string) document.Resources {
	return resources.WithMount(storage, executable.HiddenMountPath(storage.Name), mode)
}

// unusedName returns the first of "notebook", "notebook-2" and so on that no storage resource has.
func unusedName(existing []document.Storage) string {
	name := "notebook"
	hasName := func(storage document.Storage) bool { return storage.Name == name }
	for number := 2; slices.ContainsFunc(existing, hasName); number++ {
		name = fmt.Sprint("notebook-", number)
	}
	return name
}

// fileStorage returns a storage resource that holds the one file at link.
// A vos:// link is in the planner's own VOSpace, because package plannerapi has replaced any other by a web URL.
func fileStorage(name, link string) document.Storage {
	if strings.HasPrefix(link, vos.Scheme) {
		node, _ := vos.Parse(link) // Read has checked the link.
		spec := document.StorageSpec{Lifecycle: document.Unmanaged, Path: node.String()}
		return document.Storage{Name: name, Type: document.VOSpaceStorage, Spec: spec}
	}

	file := document.WebFile{URL: link, Name: strings.TrimPrefix(name, executable.HiddenPrefix)}
	spec := document.StorageSpec{Files: []document.WebFile{file}}
	return document.Storage{Name: name, Type: document.HTTPStorage, Spec: spec}
}
