package simulation

import (
	"path"
	"strings"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// checkFinalState checks that every job has ended, and that the planner has cleaned up after all of them.
func (w *world) checkFinalState() {
	for _, job := range w.jobs {
		if job.stored.exists() {
			w.checkJobIsFinished(job)
		}
	}
	if len(w.tasks) > 0 || len(w.wakeUps) > 0 || len(w.blobs.Keys()) > 0 {
		w.fail("left over: the tasks %v, the wake-ups %v and the blobs %v", w.tasks, w.wakeUps, w.blobs.Keys())
	}
	w.checkRemainingItems()
}

func (w *world) checkJobIsFinished(job *jobFacts) {
	if !job.stored.Status.Ended() {
		w.fail("job %s has not ended, and is %s", job.Ident, job.stored.Status)
	}

	completeCallouts := 0
	for _, received := range job.received {
		if len(received) == len(job.statuses) {
			completeCallouts++
		}
	}
	if completeCallouts != job.calloutCount {
		w.fail("job %s has not sent all of its %d callouts: the receivers have got %v, and its statuses were %v",
			job.Ident, job.calloutCount, job.received, job.statuses)
	}
}

// checkRemainingItems checks that the store holds nothing of any job, and that no user is still charged for a job's storage.
func (w *world) checkRemainingItems() {
	usedBytes := map[string]int64{}
	for _, item := range w.store.All() {
		// A user's usage is the sum of several items, in the partitions "usage/OWNER/PART".
		ownerAndPart, isUsage := strings.CutPrefix(item.Partition, "usage/")
		var bytes int64
		if isUsage && store.Decode(item, &bytes) == nil {
			usedBytes[path.Dir(ownerAndPart)] += bytes
			continue
		}
		if !mayRemain(item) {
			w.fail("left over: the item %v, which is %.200q", item.Key, item.Value)
		}
	}

	for owner, bytes := range usedBytes {
		if bytes != tree.NodeOverheadBytes {
			w.fail("%s is charged for %d bytes, and has one empty folder", owner, bytes)
		}
	}
}

// mayRemain reports whether an item may be in the store after all jobs have been deleted.
func mayRemain(item store.Item) bool {
	willExpire := !item.Expires.IsZero()
	kind, _, _ := strings.Cut(item.Partition, "/")
	switch kind {
	case "calendar":
		return testkit.Must(calendar.Unpack(item.Value)).Empty()
	case "ledger":
		var ledger quota.Ledger
		isSettled := store.Decode(item, &ledger) == nil && len(ledger.Holds) == 0
		return isSettled || willExpire
	case "node":
		// A user keeps the folder in which the planner put their jobs' storage.
		return item.Sort == "jobs" || willExpire
	case "budget":
		return true
	default:
		return willExpire
	}
}
