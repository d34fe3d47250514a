// Package tree is the planner's own storage: a tree of nodes for each user, with the nodes in the store and their
// bytes in blobs. Package vospaceapi serves it as IVOA VOSpace 2.1.
//
// The obvious design keeps each file as a blob under its path. Moving or copying a folder would then rewrite every
// blob under it. No single Lambda call has time for that, and a crash would leave the work half done.
//
// Here a node is an item in the partition of its container, which is VOSpace's word for a folder. The node names its blob.
// So a move is one write whatever it moves, a copy only counts one more use of each blob, and a deletion unlinks one node.
// Work that is left after a write is stored in that same write, as a background task. The writer tries the task at once,
// and the sweep finishes it. The sweep is the periodic run of all tasks that are due; see CleanupTask.
//
//	partition               sort         value
//	node/<container>        <name>       a Node
//	usage/<owner>/<stripe>  -            one part of the bytes that the owner's nodes take; see usage.go
//	content/<id>            -            how many nodes use a blob
//	transfer/<id>           -            a Transfer
//	chores                  <time>/<id>  a task; see tasks.go
package tree

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/moby/locker"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions that hold a space. A prefix is the start of the names of many partitions.
const (
	NodePrefix     = "node/"
	UsagePrefix    = "usage/"
	ContentPrefix  = "content/"
	TransferPrefix = "transfer/"
	TaskPartition  = "chores"
)

// soleSortKey is the sort key of an item that is alone in its partition.
const soleSortKey = "-"

// Space is the storage of all users. Any number of Spaces may share one store.
type Space struct {
	Store store.Store
	// Blobs may be nil in a process that never touches the bytes of files. Such a process leaves all tasks to the sweep.
	Blobs blob.Store
	Clock func() time.Time
	// Log may be nil, for the default logger.
	Log *slog.Logger

	// receiveLocks has a lock for each upload's ID. The lock keeps two calls from sending bytes to one upload at the same time.
	receiveLocks locker.Locker
}

// Now returns the time as records keep it: in UTC, to the millisecond.
func (s *Space) Now() time.Time {
	return s.Clock().UTC().Truncate(time.Millisecond)
}

// User is someone who uses the space.
type User struct {
	// Owner is the user's name, as the records of jobs and transfers have it.
	Owner string
	// Quota is how many bytes the user's area may take.
	Quota int64
	// AllowedPaths, if it is not nil, confines the user to these nodes, the nodes under them, and the containers above them.
	AllowedPaths []vos.Path
}

// Area returns the path of the user's area: the user's own top container, directly under the root.
func (u User) Area() vos.Path {
	return vos.Path{identity.Area(u.Owner)}
}

// Resolve returns the canonical form of a path, which begins with the name of the user's area and not with an alias.
// The aliases are "~" and the user's Owner. Resolve refuses a path that the user may not reach.
func (u User) Resolve(path vos.Path) (vos.Path, error) {
	if len(path) == 0 {
		return path, nil
	}

	area := u.Area()
	isAlias := path[0] == document.Home || path[0] == u.Owner
	if path[0] != area[0] && !isAlias {
		return nil, vos.PermissionDenied.New("%s is outside your area, which is %s", fault.Quote(path.String()), area)
	}

	path = slices.Concat(area, path[1:])
	if !u.mayReach(path) {
		return nil, vos.PermissionDenied.New("%s is not part of the job's storage", fault.Quote(path.String()))
	}
	return path, nil
}

// mayReach reports whether AllowedPaths allows a path in the user's area.
func (u User) mayReach(path vos.Path) bool {
	if u.AllowedPaths == nil {
		return true
	}
	for _, allowed := range u.AllowedPaths {
		if len(allowed) == 0 {
			continue // The root in AllowedPaths allows nothing.
		}
		// The first name of each path is left out, because an allowed path may call the area by an alias.
		if path[1:].Within(allowed[1:]) || allowed[1:].Within(path[1:]) {
			return true
		}
	}
	return false
}

// An ID is idBytes random bytes, written in hexadecimal.
const (
	idBytes  = 16
	idLength = 2 * idBytes
)

func newID() string {
	id := make([]byte, idBytes)
	_, _ = rand.Read(id) // It never fails.
	return hex.EncodeToString(id)
}

// isRefusal reports whether an error is a VOSpace fault, which is meant for the user, and not a failure of the planner.
func isRefusal(err error) bool {
	return errors.As(err, new(*vos.Fault))
}
