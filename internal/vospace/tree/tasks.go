package tree

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
)

// task is work that a write has left to do. Every task is safe to run twice, also by two processes at once.
type task struct {
	Kind taskKind `json:"kind"`
	// ID is a container's ID for emptyContainerTask, and a transfer's ID for the other kinds.
	ID string `json:"id"`
	// Owner is set only for emptyContainerTask. It is the user whose container is emptied.
	Owner string `json:"owner,omitempty"`
}

type taskKind string

const (
	// emptyContainerTask deletes the children of a container that has been deleted.
	emptyContainerTask taskKind = "empty"
	// removeBlobTask removes an upload's blob, unless a node uses it.
	removeBlobTask taskKind = "collect"
	// checkUploadTask ends an upload that is complete, has expired or has lost its node; see checkUpload.
	checkUploadTask taskKind = "check"
	// copyTask continues a copy.
	copyTask taskKind = "copy"
)

// inlineTimeLimit is how long a user's call spends on the tasks that it has caused.
const inlineTimeLimit = 5 * time.Second

// CleanupTask returns the periodic task that finishes what users' calls have left to do.
// Each run takes about timeLimit at most. s.Blobs must not be nil.
func (s *Space) CleanupTask(timeLimit time.Duration) background.Periodic {
	return background.Periodic{
		Name:     "VOSpace clean-up",
		Interval: background.SweepInterval,
		Run:      func(ctx context.Context) error { return s.RunDueTasks(ctx, timeLimit) },
	}
}

// RunDueTasks runs the space's tasks that are due. It begins no new step once timeLimit has passed.
func (s *Space) RunDueTasks(ctx context.Context, timeLimit time.Duration) error {
	return s.backlog().Sweep(ctx, timeLimit)
}

func (s *Space) backlog() background.Backlog[task] {
	return background.Backlog[task]{
		Store:     s.Store,
		Clock:     s.Clock,
		Log:       cmp.Or(s.Log, slog.Default()),
		Partition: TaskPartition,
		Handler:   s.handleTask,
	}
}

// addTask stores a task with the transaction's other changes.
func (t *txn) addTask(work task, due time.Time) {
	key := t.space.backlog().NewKey(due)
	t.put(key, work)
	if !due.After(t.now) {
		t.dueTasks = append(t.dueTasks, key)
	}
}

// handleTask is the handler of the space's backlog.
func (s *Space) handleTask(ctx context.Context, work task) (result background.Result, added []store.Key, err error) {
	switch work.Kind {
	case emptyContainerTask:
		result, added, err = s.handleEmptyContainer(ctx, work.Owner, work.ID)
	case removeBlobTask:
		result = background.Done()
		err = s.removeUnusedBlob(ctx, work.ID)
	case checkUploadTask:
		result, err = s.handleCheckUpload(ctx, work.ID)
	case copyTask:
		result, err = s.handleCopy(ctx, work.ID)
	}
	if err != nil {
		return background.Result{}, nil, fmt.Errorf("run the VOSpace task %q for %s: %w", work.Kind, work.ID, err)
	}
	return result, added, nil
}

// doneOrAgainNow returns the result of a task that is done in many steps, with no pause between them.
func (s *Space) doneOrAgainNow(done bool) background.Result {
	if done {
		return background.Done()
	}
	return background.AgainAt(s.Now())
}

func (s *Space) handleEmptyContainer(ctx context.Context, owner, containerID string) (background.Result, []store.Key, error) {
	var isEmpty bool
	added, err := s.commit(ctx, func(t *txn) error {
		isEmpty = t.discardChildren(owner, containerID)
		return nil
	})
	return s.doneOrAgainNow(isEmpty), added, err
}

// maxItemsPerDiscard is an upper bound on the items that discarding one node adds to a write:
// the node, the record of its blob, and three tasks.
const maxItemsPerDiscard = 5

// discardChildren discards as many of a container's children as fit in one write, and reports whether no child is left.
func (t *txn) discardChildren(owner, containerID string) (isEmpty bool) {
	usage := t.lockStripe(owner, containerID)
	// The children that earlier writes have discarded are gone, so the first page is always the one to read.
	keys, next := t.readChildren(containerID, "")
	for _, key := range keys {
		child, _ := get[Node](t, key)
		t.discard(usage, key, child)
		if len(t.changed) > store.MaxTransactionItems-maxItemsPerDiscard {
			return false
		}
	}
	return next == ""
}

func (s *Space) handleCopy(ctx context.Context, id string) (background.Result, error) {
	ended, err := s.advanceCopy(ctx, id)
	return s.doneOrAgainNow(ended), err
}

func (s *Space) handleCheckUpload(ctx context.Context, id string) (background.Result, error) {
	if err := s.checkUpload(ctx, id); err != nil {
		return background.Result{}, err
	}

	var result background.Result
	err := s.view(ctx, func(t *txn) error {
		upload, _ := t.transfer(id) // A transfer that has been forgotten counts as ended and expired.
		running := upload.Phase == Executing
		expired := upload.expiredAt(t.now)

		// Bytes can reach a bucket long after their upload has ended, so there is a last check when the URL expires.
		if !expired && (running || s.hasBucket()) {
			result = background.AgainAt(t.nextUploadCheck(upload))
		} else {
			// An upload that is still running here has expired since checkUpload looked at it. The next check fails it.
			result = s.doneOrAgainNow(!running)
		}
		return nil
	})
	return result, err
}
