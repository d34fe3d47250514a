package tree

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// A copy is built outside the tree, with one page of children in each write. A last write links the copy into the tree, so
// nobody sees a partial copy. Each write also stores how far the copy has come, so any process can continue it.

// pendingContainer is a container that still has children to be copied.
type pendingContainer struct {
	SourceID string `json:"from"`
	CopyID   string `json:"to"`
	// After is the name of the last child that has been copied.
	After string `json:"after,omitempty"`
}

// beginCopy stores a copy of the top node in the transfer's CopyRoot, and adds a task that copies the rest.
func (t *txn) beginCopy(user User, transfer *Transfer) error {
	usage := t.lockStripe(user.Owner, transfer.ID)
	source, err := t.findChangeable(user, transfer.Target)
	if err != nil {
		return err
	}
	if transfer.Destination.Name() == vos.Null {
		// The standard discards whatever is sent to the name vos.Null, so there is nothing to do.
		t.endTransfer(transfer, Completed, nil)
		return nil
	}
	destination, err := t.locateDestination(user, source, transfer.Destination)
	if err != nil {
		return err
	}

	root, ok := t.cloneNode(transfer, source.node)
	if !ok {
		return vos.NodeBusy.New("%s is being uploaded", source.path)
	}
	if err := usage.charge(root.chargedBytes(), transfer.Quota); err != nil {
		return err
	}
	if source.isContainer() {
		transfer.FirstChild = t.firstChildKey(source.node.ID)
	}

	transfer.CopyRoot = &root
	transfer.Destination = destination.path
	transfer.Phase = Executing
	t.putTransfer(*transfer)
	t.addTask(task{Kind: copyTask, ID: transfer.ID}, t.now)
	return nil
}

// firstChildKey returns the key of a container's first child, or the zero key if the container is empty.
func (t *txn) firstChildKey(containerID string) store.Key {
	page := t.query(store.Query{Partition: childPartition(containerID), Limit: 1})
	if len(page.Items) == 0 {
		return store.Key{}
	}
	return page.Items[0].Key
}

// cloneNode returns a copy of source that shares the blob of source. If source is a container, it is added to the transfer's
// PendingContainers. cloneNode reports false if source has no bytes yet, or if its blob has just become unused.
func (t *txn) cloneNode(transfer *Transfer, source Node) (clone Node, ok bool) {
	if source.Placeholder {
		return Node{}, false
	}
	if !t.countContentUse(source.ContentID, 1) {
		return Node{}, false
	}

	clone = source
	clone.UploadID = ""
	clone.Created = t.now
	if clone.Type == vos.ContainerNode {
		clone.ID = newID()
		transfer.PendingContainers = append(transfer.PendingContainers, pendingContainer{SourceID: source.ID, CopyID: clone.ID})
	}
	return clone, true
}

// continueCopy works on a copy until it has ended, or until timeLimit has passed.
func (s *Space) continueCopy(ctx context.Context, id string, timeLimit time.Duration) error {
	deadline := time.Now().Add(timeLimit)
	for time.Now().Before(deadline) {
		ended, err := s.advanceCopy(ctx, id)
		if err != nil {
			return err
		}
		if ended {
			break
		}
	}
	return nil
}

// advanceCopy makes one write of a copy, and reports whether the copy has ended. A refusal fails the copy.
func (s *Space) advanceCopy(ctx context.Context, id string) (ended bool, err error) {
	_, err = s.commit(ctx, func(t *txn) error {
		transfer, _ := t.transfer(id) // A transfer that has been forgotten counts as ended.
		switch {
		case transfer.Phase != Executing:
			ended = true
			return nil
		case len(transfer.PendingContainers) == 0:
			ended = true
			return t.finishCopy(&transfer)
		default:
			ended = false
			return t.copyPage(&transfer)
		}
	})
	if isRefusal(err) {
		return true, s.Fail(ctx, id, err)
	}
	return ended, err
}

// copyPage copies the next page of children of the last pending container.
func (t *txn) copyPage(transfer *Transfer) error {
	usage := t.lockStripe(transfer.Owner, transfer.ID)
	last := len(transfer.PendingContainers) - 1
	container := transfer.PendingContainers[last]

	keys, next := t.readChildren(container.SourceID, container.After)
	if next == "" {
		transfer.PendingContainers = slices.Delete(transfer.PendingContainers, last, last+1)
	} else {
		transfer.PendingContainers[last].After = next
	}

	for _, key := range keys {
		source, _ := get[Node](t, key)
		if source.Placeholder {
			continue // The copy leaves out a file that is still being uploaded for the first time.
		}
		clone, ok := t.cloneNode(transfer, source)
		if !ok {
			return store.ErrConflict // The file was replaced while this page was read, so read the page again.
		}
		if err := usage.charge(clone.chargedBytes(), transfer.Quota); err != nil {
			return err
		}
		t.put(childKey(container.CopyID, key.Sort), clone)
	}
	t.putTransfer(*transfer)
	return nil
}

// finishCopy links a complete copy into the tree, at the transfer's destination.
func (t *txn) finishCopy(transfer *Transfer) error {
	t.lockStripe(transfer.Owner, transfer.Destination.Name())
	if t.sourceWasDeleted(transfer) {
		return vos.NodeNotFound.New("%s was deleted while it was being copied", transfer.Target)
	}
	destination, err := t.locate(transfer.user(), transfer.Destination)
	if err != nil {
		return err
	}
	if destination.exists {
		return vos.DuplicateNode.New("%s exists already", destination.path)
	}

	t.put(destination.key, *transfer.CopyRoot)
	transfer.CopyRoot = nil
	t.endTransfer(transfer, Completed, nil)
	return nil
}

// sourceWasDeleted reports whether the copied container was deleted meanwhile, so that the copy may be incomplete.
// A container that was only moved, or only changed, does not count. One that was moved and has also lost its first child does.
//
// The children of a deleted container are removed in order. So while the first child exists, the copy has missed nothing.
// If the child is gone but the same container is still at its path, then only that child was deleted.
func (t *txn) sourceWasDeleted(transfer *Transfer) bool {
	if transfer.FirstChild == (store.Key{}) {
		return false
	}
	if _, exists := get[Node](t, transfer.FirstChild); exists {
		return false
	}
	source, err := t.find(transfer.user(), transfer.Target)
	if err != nil {
		return true
	}
	return childPartition(source.node.ID) != transfer.FirstChild.Partition
}

// undoCopy discards what a copy has made so far.
func (t *txn) undoCopy(transfer *Transfer) {
	usage := t.lockStripe(transfer.Owner, transfer.ID)

	// The copy's root is in no container, so discard gets a key under which nothing is stored.
	unusedKey := childKey(transfer.ID, soleSortKey)
	t.discard(usage, unusedKey, *transfer.CopyRoot)
	transfer.CopyRoot = nil
	transfer.PendingContainers = nil
}
