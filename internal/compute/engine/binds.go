package engine

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
)

// Bind shows a folder of the agent's inside the container.
type Bind struct {
	Source, Target string
	ReadOnly       bool
}

// StorageFolder returns where an agent keeps the job's storage resource with that index.
func StorageFolder(storage string, index int) string {
	return filepath.Join(storage, strconv.Itoa(index))
}

// Binds returns those of a job's volumes, each before any that lies inside it.
func Binds(storage string, mounts []agentmsg.Mount) (binds []Bind) {
	for i, m := range mounts {
		for _, v := range m.Volumes {
			binds = append(binds, Bind{StorageFolder(storage, i), v.Path, v.Mode != document.ReadWrite})
		}
	}
	slices.SortFunc(binds, func(a, b Bind) int { return strings.Compare(a.Target, b.Target) })
	return binds
}

// MountPoints returns the folders inside volumes on which other volumes are mounted. They
// must be there first, since an engine cannot make one in a volume that is read-only.
func MountPoints(binds []Bind) (folders []string) {
	for _, outer := range binds {
		for _, inner := range binds {
			if name, inside := strings.CutPrefix(inner.Target, outer.Target+"/"); inside {
				folders = append(folders, filepath.Join(outer.Source, name))
			}
		}
	}
	return folders
}
