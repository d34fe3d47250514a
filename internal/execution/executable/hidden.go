package executable

import (
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// HiddenPrefix starts the name of hidden storage, which a kind adds to a request for its own files.
// Hidden storage is checked, booked and staged like any other, but no reply shows it.
//
// If the storage comes from a key of the executable's spec, the rest of the name is that key, as in "executable/notebook".
// A user's own storage cannot have such a name, because of the slash.
const HiddenPrefix = "executable/"

// IsHidden reports whether the storage resource with this name is hidden.
func IsHidden(storageName string) bool { return strings.HasPrefix(storageName, HiddenPrefix) }

// HiddenMountPath returns where the container sees the hidden storage with this name.
func HiddenMountPath(storageName string) string {
	return "/.execplan-" + strings.TrimPrefix(storageName, HiddenPrefix)
}

// HiddenRequestPath returns the place in the request to blame for a problem with the hidden storage of this name.
func HiddenRequestPath(storageName string) string {
	return "executable.spec." + strings.TrimPrefix(storageName, HiddenPrefix)
}

// WithoutHidden returns resources as a reply shows them: without hidden storage, and without the volumes that mount it.
func WithoutHidden(resources document.Resources) document.Resources {
	isHiddenStorage := func(storage document.Storage) bool { return IsHidden(storage.Name) }
	if !slices.ContainsFunc(resources.Storage, isHiddenStorage) {
		return resources
	}
	resources.Storage = slices.DeleteFunc(slices.Clone(resources.Storage), isHiddenStorage)

	isHiddenVolume := func(volume document.Volume) bool { return IsHidden(volume.Resource) }
	compute := resources.MainCompute()
	compute.Volumes = slices.DeleteFunc(slices.Clone(compute.Volumes), isHiddenVolume)
	return resources.WithMainCompute(compute)
}
