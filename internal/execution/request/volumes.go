package request

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// maxMountPathBytes is the longest path at which container engines mount a volume.
const maxMountPathBytes = 255

// reservedFolders are the folders that a container's runtime fills.
// The last is execplan's own: on AWS it holds the files that the agent shares with the container.
var reservedFolders = []string{"/proc", "/sys", "/dev", "/.execplan"}

// readVolumes reads the volumes of one compute resource. storage lists the storage resources that a volume may name.
func readVolumes(value yamldoc.Value, storage []document.Storage) []document.Volume {
	var volumes []document.Volume
	for _, item := range value.List(MaxEntries) {
		volume := readVolume(item, storage)
		if slices.ContainsFunc(volumes, func(other document.Volume) bool { return other.Path == volume.Path }) {
			item.Fail("another volume is also mounted at %s", fault.Quote(volume.Path))
		}
		volumes = append(volumes, volume)
	}
	return volumes
}

func readVolume(value yamldoc.Value, storage []document.Storage) document.Volume {
	fields := value.Fields()
	resourceValue := fields.Get("resource")
	pathValue := fields.Get("path")

	volume := document.Volume{Name: readName(fields), Path: path.Clean(pathValue.Text())}
	// "ro" is another spelling of ReadOnly.
	mode := fields.Get("mode").OneOf(document.ReadOnly, "ro", document.ReadWrite)
	volume.Resource = cmp.Or(resourceValue.Text(), volume.Name)

	index := slices.IndexFunc(storage, func(candidate document.Storage) bool { return candidate.Name == volume.Resource })
	if index < 0 {
		suggestion := yamldoc.Suggest(volume.Resource, storageNames(storage))
		resourceValue.Fail("no storage resource is named %s; %s", fault.Quote(volume.Resource), suggestion)
	}

	// Storage that starts empty is writable by default, since it would be useless otherwise.
	startsEmpty := index >= 0 && storage[index].StartsEmpty()
	volume.Mode = document.ReadOnly
	if mode == document.ReadWrite || (mode == "" && startsEmpty) {
		volume.Mode = document.ReadWrite
	}

	checkMountPath(pathValue, volume.Path)
	return volume
}

func storageNames(storage []document.Storage) []string {
	names := make([]string, len(storage))
	for i := range storage {
		names[i] = storage[i].Name
	}
	return names
}

func checkMountPath(value yamldoc.Value, mountPath string) {
	switch {
	case !path.IsAbs(mountPath):
		value.Fail("a volume needs an absolute path, such as /data")
	case mountPath == "/" || isReserved(mountPath):
		value.Fail("%s is the container's own; mount the volume somewhere like /data", fault.Quote(mountPath))
	case len(mountPath) > maxMountPathBytes, strings.Contains(mountPath, ":"), strings.ContainsFunc(mountPath, unicode.IsControl):
		value.Fail("container engines take a path of up to %d bytes, with no colon and no control character", maxMountPathBytes)
	}
}

// isReserved reports whether a path is one of reservedFolders, or is inside one.
func isReserved(mountPath string) bool {
	return slices.ContainsFunc(reservedFolders, func(folder string) bool { return strings.HasPrefix(mountPath+"/", folder+"/") })
}
