package bolt

import (
	"bytes"
	"context"
	"log/slog"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

// Write implements store.Store.
func (s *Store) Write(ctx context.Context, changes ...store.Change) error {
	if err := store.Check(changes...); err != nil {
		return err
	}
	return s.commit(ctx, func(tx *bbolt.Tx) error {
		return applyChanges(tx, changes)
	})
}

// Insert implements store.Store. It does not wait for the commit. Until the commit, Get serves the item from memory.
func (s *Store) Insert(ctx context.Context, item store.Item) error {
	item.Version = 0
	item.Value = bytes.Clone(item.Value)
	change := store.Put(item)
	if err := store.Check(change); err != nil {
		return err
	}

	item.Version = 1 // Get must show the version that the item will have after the commit.
	s.queuedInserts.Store(item.Key, item)
	err := s.enqueue(ctx, queuedWrite{
		apply: func(tx *bbolt.Tx) error {
			return applyChanges(tx, []store.Change{change})
		},
		done: func(err error) {
			s.queuedInserts.Delete(item.Key)
			if err != nil {
				slog.Error("an inserted item was not stored", "partition", item.Partition, "error", err)
			}
		},
	})
	if err != nil {
		s.queuedInserts.Delete(item.Key)
		return err
	}
	return nil
}

// applyChanges checks every version before it changes anything, so a conflict leaves the transaction untouched.
func applyChanges(tx *bbolt.Tx, changes []store.Change) error {
	stored := make([]store.Item, len(changes))
	for i, change := range changes {
		stored[i] = readItem(tx, change.Key)
		if change.Version != store.AnyVersion && change.Version != stored[i].Version {
			return store.ErrConflict
		}
	}

	for i, change := range changes {
		if err := removeItem(tx, stored[i]); err != nil {
			return err
		}
		if change.Delete {
			continue
		}
		change.Version++
		if err := addItem(tx, change.Item); err != nil {
			return err
		}
	}
	return nil
}

// removeItem deletes a stored item, and its entry in the expiry bucket.
func removeItem(tx *bbolt.Tx, item store.Item) error {
	if !item.Expires.IsZero() {
		if err := tx.Bucket(expiryBucket).Delete(expiryKey(item)); err != nil {
			return err
		}
	}
	return tx.Bucket(itemsBucket).Delete(encodeKey(item.Key))
}

// addItem stores an item, with the entries that it needs in the expiry bucket and the change log.
func addItem(tx *bbolt.Tx, item store.Item) error {
	if !item.Expires.IsZero() {
		if err := tx.Bucket(expiryBucket).Put(expiryKey(item), nil); err != nil {
			return err
		}
	}
	if item.Announce {
		if err := appendToLog(tx, item.Key); err != nil {
			return err
		}
	}
	return tx.Bucket(itemsBucket).Put(encodeKey(item.Key), encodeItem(item))
}
