package routing

// This file compares the resources of an offer with those of its request.
// TestEveryFieldOfARequestIsCompared fails if a field of the data model is left out.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

func checkCompute(requested, offered document.Compute) error {
	if cmp.Or(offered.Type, document.GenericCompute) != requested.Type {
		return errors.New("its compute resource is of another type")
	}
	if !sizeMatches(requested.Spec, offered.Spec) {
		return errors.New("its cores or its memory are out of bounds")
	}

	for _, wanted := range requested.Spec.Extras {
		matches := func(extra document.Extra) bool { return acceleratorMatches(wanted, extra) }
		if !slices.ContainsFunc(offered.Spec.Extras, matches) {
			return errors.New("it lacks an accelerator")
		}
	}

	// The offer may have further volumes, such as the one in which a notebook is saved.
	for _, volume := range requested.Volumes {
		if !slices.Contains(offered.Volumes, volume) {
			return fmt.Errorf("it lacks the volume at %s", volume.Path)
		}
	}
	return nil
}

func sizeMatches(requested, offered document.ComputeSpec) bool {
	if offered.MinCores <= 0 || offered.MinMemory <= 0 {
		return false
	}
	return offered.MinCores >= requested.MinCores &&
		offered.MinMemory >= requested.MinMemory &&
		withinMaximum(max(offered.MinCores, offered.MaxCores), requested.MaxCores) &&
		withinMaximum(max(offered.MinMemory, offered.MaxMemory), requested.MaxMemory)
}

// withinMaximum reports whether value is at most maximum. A maximum of zero was not given, and allows any value.
func withinMaximum[T ~float64 | ~int64](value, maximum T) bool {
	return maximum == 0 || value <= maximum
}

// acceleratorMatches accepts any chip of the requested family, because an operator may let one chip stand in for another.
func acceleratorMatches(requested, offered document.Extra) bool {
	return offered.Type.Family() == requested.Type.Family() &&
		max(offered.Spec.Count, 1) >= requested.Spec.Count && // A missing count means 1 device.
		offered.Spec.MinMemory >= requested.Spec.MinMemory &&
		offered.Spec.MinShaders >= requested.Spec.MinShaders &&
		offered.Spec.LogicCells >= requested.Spec.LogicCells &&
		offered.Spec.DSPSlices >= requested.Spec.DSPSlices &&
		offered.Spec.Image == requested.Spec.Image
}

func checkStorage(requested, offered document.Resources) error {
	for _, wanted := range requested.Storage {
		isWritten := wanted.StartsEmpty() || document.AnyWritable(requested.VolumesOf(wanted.Name))
		matches := func(storage document.Storage) bool {
			return storage.Name == wanted.Name &&
				storage.Type == wanted.Type &&
				storageSizeMatches(wanted.Spec, storage.Spec, isWritten) &&
				lifetimeMatches(wanted.Spec, storage.Spec) &&
				locationMatches(wanted, storage)
		}
		if !slices.ContainsFunc(offered.Storage, matches) {
			return fmt.Errorf("its storage %s is not what was asked for", wanted.Name)
		}
	}
	return nil
}

func storageSizeMatches(requested, offered document.StorageSpec, isWritten bool) bool {
	// Storage that is only read gets the size of the data that was found in it, which may be below the minimum.
	if isWritten && offered.MinSize < requested.MinSize {
		return false
	}
	return withinMaximum(max(offered.MinSize, offered.MaxSize), requested.MaxSize)
}

func lifetimeMatches(requested, offered document.StorageSpec) bool {
	return offered.Lifecycle == requested.Lifecycle &&
		offered.MinLifetime >= requested.MinLifetime &&
		withinMaximum(max(offered.MinLifetime, offered.MaxLifetime), requested.MaxLifetime)
}

// locationMatches reports whether the offered storage is where the request says.
func locationMatches(requested, offered document.Storage) bool {
	// In these two cases the storage is the offering planner's own, so that planner fills in the location.
	if requested.PlannerChoosesLocation() || requested.InLocalVOSpace() {
		return true
	}

	want := requested.Spec
	got := offered.Spec
	return linkMatches(want.Endpoint, got.Endpoint) &&
		pathMatches(want.Path, got.Path) &&
		slices.EqualFunc(want.Files, got.Files, fileMatches) &&
		got.Bucket == want.Bucket &&
		got.Scope == want.Scope &&
		got.Name == want.Name &&
		equalIfGiven(want.Region, got.Region) &&
		equalIfGiven(want.NodeType, got.NodeType) &&
		equalIfGiven(want.Account, got.Account) &&
		equalIfGiven(want.RSE, got.RSE)
}

// equalIfGiven lets an offer fill in a value that the request leaves out.
func equalIfGiven(requested, offered string) bool { return requested == "" || requested == offered }

func fileMatches(requested, offered document.WebFile) bool {
	return linkMatches(requested.URL, offered.URL) && offered.Name == requested.Name && offered.Checksum == requested.Checksum
}

// linkMatches compares two URLs. A planner replaces an ivo:// or vos:// name by the URL that it stands for.
// A name cannot be compared with a URL, so such a name matches any link.
func linkMatches(requested, offered string) bool {
	isName := document.IsRegistryIdentifier(requested) || strings.HasPrefix(strings.ToLower(requested), vos.Scheme)
	return isName || requested == offered
}

// pathMatches compares two paths. A planner replaces the ~ at the start of a path by the name of the user's top folder, the area.
// We do not know that name, so for such a path only the part after the ~ is compared.
func pathMatches(requested, offered string) bool {
	if requested == offered {
		return true
	}
	// For example, /~/data matches /alice/data. The added slashes make only whole names match, and let /~ alone match too.
	insideArea, startsAtHome := strings.CutPrefix(requested+"/", "/"+document.Home+"/")
	return startsAtHome && strings.HasSuffix(offered+"/", "/"+insideArea)
}
