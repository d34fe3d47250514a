package store

import (
	"context"
	"maps"
	"slices"
)

// Batch is a Store that collects writes in memory, so that Commit can make them all in one transaction.
//
// Get sees the collected writes, but Query does not. Insert goes straight to the underlying store.
// The versions that Get returns are valid only for writes to the same Batch. A Batch is not safe for concurrent use.
type Batch struct {
	Store
	// changes is the transaction so far. It has one change for each item, however often the item was written.
	changes []Change
	pending map[Key]pendingItem
}

// pendingItem is an item that a Batch has written and not yet committed.
type pendingItem struct {
	// item is what Get returns for the key.
	item Item
	// index is the position of the item's change in Batch.changes.
	index int
}

// Get implements Store.
func (b *Batch) Get(ctx context.Context, keys ...Key) ([]Item, error) {
	items, err := b.Store.Get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	for i, key := range keys {
		if pending, found := b.pending[key]; found {
			items[i] = pending.item
		}
	}
	return items, nil
}

// Write implements Store, except that nothing is durable before Commit.
//
// It returns ErrConflict, so that the caller tries again later, in two more cases: when the changes do not fit in one
// transaction with the earlier writes, and when an item is changed twice and either change is a deletion.
func (b *Batch) Write(_ context.Context, changes ...Change) error {
	if err := Check(changes...); err != nil {
		return err
	}

	// Work on copies, so that a refused write leaves the batch as it was.
	merged := slices.Clone(b.changes)
	updated := map[Key]pendingItem{}
	for _, change := range changes {
		earlier, writtenBefore := b.pending[change.Key]
		if !writtenBefore {
			updated[change.Key] = pendingItem{item: itemAfter(change), index: len(merged)}
			merged = append(merged, change)
			continue
		}

		first := merged[earlier.index]
		wrongVersion := change.Version != earlier.item.Version
		eitherDeletes := change.Delete || first.Delete
		if wrongVersion || eitherDeletes {
			return ErrConflict
		}
		updated[change.Key] = pendingItem{item: itemAfter(change), index: earlier.index}
		// The transaction writes the newest content. It expects the first change's version, which is the one in the underlying store.
		change.Version = first.Version
		merged[earlier.index] = change
	}
	if Check(merged...) != nil {
		return ErrConflict
	}

	b.changes = merged
	if b.pending == nil {
		b.pending = map[Key]pendingItem{}
	}
	maps.Copy(b.pending, updated)
	return nil
}

// itemAfter returns what Get finds once the change has been made.
func itemAfter(change Change) Item {
	if change.Delete {
		return Item{Key: change.Key}
	}
	item := change.Item
	item.Version++
	return item
}

// Commit makes all of the collected writes, or none of them.
func (b *Batch) Commit(ctx context.Context) error {
	if len(b.changes) == 0 {
		return nil
	}
	return b.Store.Write(ctx, b.changes...)
}
