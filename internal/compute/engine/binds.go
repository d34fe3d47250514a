package engine

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// Bind is a bind mount, which makes one of the agent's folders appear inside the container.
type Bind struct {
	// Source is the folder's path as the agent sees it.
	Source string
	// Target is the folder's path inside the container.
	Target   string
	ReadOnly bool
}

// StorageFolder returns the folder in which an agent keeps the job's storage resource with that index.
func StorageFolder(storageDir string, index int) string {
	return filepath.Join(storageDir, strconv.Itoa(index))
}

// Binds returns a bind mount for each of a job's volumes. A volume comes before the volumes that lie inside it.
func Binds(storageDir string, mounts []agentmsg.Mount) []Bind {
	var binds []Bind
	for i, mount := range mounts {
		for _, volume := range mount.Volumes {
			binds = append(binds, Bind{
				Source:   StorageFolder(storageDir, i),
				Target:   volume.Path,
				ReadOnly: volume.Mode != document.ReadWrite,
			})
		}
	}
	slices.SortFunc(binds, func(a, b Bind) int { return strings.Compare(a.Target, b.Target) })
	return binds
}

// MountPoints returns the folders at which one volume is mounted inside another volume. The paths are as the agent sees them.
// The folders must exist before the container is created, because an engine cannot create a folder in a read-only volume.
func MountPoints(binds []Bind) []string {
	var folders []string
	for _, outer := range binds {
		for _, inner := range binds {
			name, isInside := strings.CutPrefix(inner.Target, outer.Target+"/")
			if isInside {
				folders = append(folders, filepath.Join(outer.Source, name))
			}
		}
	}
	return folders
}
