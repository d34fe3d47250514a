package tree_test

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// storedTasks returns the items of the tasks, and the text of their records in no order.
func storedTasks(t *testing.T, db store.Store) ([]store.Item, map[string]bool) {
	page := testkit.Must(db.Query(t.Context(), store.Query{Partition: "chores", Limit: 100}))
	records := map[string]bool{}
	for _, item := range page.Items {
		records[string(item.Value)] = true
	}
	return page.Items, records
}

// The test replaces the tasks by ones that are written out as release 137cd3b stores them, one of each kind.
func TestTasksOfTheFirstReleaseAreStillRun(t *testing.T) {
	site := servertest.NewWithVOSpace(t, "")
	idle := withoutBlobs(site)
	testkit.Check(t, makeFolder(site.Space, "kept"))
	testkit.Check(t, makeFolder(site.Space, "deleted"))
	for _, name := range []string{"kept/f", "deleted/f", "file"} {
		testkit.Check(t, upload(site.Space, name, "x"))
	}
	site.AdvanceAndCleanUp(tree.EndpointLifetime)

	deletedFolder := testkit.Must(idle.Stat(t.Context(), local, pathOf("deleted")))
	deletedFile := testkit.Must(idle.Stat(t.Context(), local, pathOf("file")))
	testkit.Check(t, idle.Delete(t.Context(), local, deletedFolder.Path))
	testkit.Check(t, idle.Delete(t.Context(), local, deletedFile.Path))
	copying := testkit.Must(moveOrCopy(idle, tree.Copy, "kept", "copy"))
	unsent := testkit.Must(runTransfer(idle, local, tree.Request{Kind: tree.Upload, Target: pathOf("unsent")}))

	released := map[string]bool{
		`{"format":1,"record":{"kind":"empty","id":"` + deletedFolder.ID + `","owner":"local"}}` + "\n": true,
		`{"format":1,"record":{"kind":"collect","id":"` + deletedFile.ContentID + `"}}` + "\n":          true,
		`{"format":1,"record":{"kind":"copy","id":"` + copying.ID + `"}}` + "\n":                        true,
		`{"format":1,"record":{"kind":"check","id":"` + unsent.ID + `"}}` + "\n":                        true,
	}
	items, records := storedTasks(t, site.Bolt)
	testkit.Equal(t, "the tasks that this version stores", records, released)

	var changes []store.Change
	for _, item := range items {
		changes = append(changes, store.Delete(item.Key, item.Version))
	}
	for record := range released {
		key := store.Key{Partition: "chores", Sort: fmt.Sprintf("001799150400000/%032x", len(changes))}
		changes = append(changes, store.Put(store.Item{Key: key, Value: []byte(record)}))
	}
	testkit.Check(t, site.Bolt.Write(t.Context(), changes...))

	site.Clock.Advance(tree.EndpointLifetime)
	worker := background.Worker{Log: slog.Default(), Periodic: []background.Periodic{site.Space.CleanupTask(time.Minute)}}
	testkit.Check(t, worker.Sweep(t.Context()))

	items, _ = storedTasks(t, site.Bolt)
	testkit.Equal(t, "the number of tasks that are left", len(items), 0)
	testkit.Equal(t, "the blobs", site.CountBlobs(), 1)
	testkit.Equal(t, "the tree", expectNoLeaks(t, site), snapshot{"kept": folder, "kept/f": "x", "copy": folder, "copy/f": "x"})
}
