package tree

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// txn is a transaction: it gathers the changes for one atomic write. It reads each item once, sees its own changes,
// and writes each changed item on the condition that it still has the version that was read. An item that is only read is not checked.
//
// A failure to read is kept in err, and the item then looks missing. So the code that uses a txn need not check
// after each read. view and commit return err in place of whatever that code has concluded.
type txn struct {
	space *Space
	ctx   context.Context
	now   time.Time
	err   error

	// items has every item that was read or changed. A deleted or missing item has no value.
	items   map[store.Key]store.Item
	changed []store.Key
	// dueTasks has the keys of the tasks that this transaction adds, and that are due at once.
	dueTasks []store.Key
}

// view runs a function in a transaction that is never written. Any changes that the function makes are dropped.
func (s *Space) view(ctx context.Context, read func(*txn) error) error {
	_, err := s.runTxn(ctx, read)
	return err
}

// commit runs a function and stores its changes. If another writer comes in between, it runs the function again.
// It returns the keys of the tasks that the write has added, and that are due at once.
func (s *Space) commit(ctx context.Context, change func(*txn) error) (dueTasks []store.Key, err error) {
	err = store.RetryOnConflict(ctx, func() error {
		t, err := s.runTxn(ctx, change)
		if err != nil {
			return err
		}
		if len(t.changed) == 0 {
			return nil
		}
		if err := s.Store.Write(ctx, t.changes()...); err != nil {
			return fmt.Errorf("write VOSpace records: %w", err)
		}
		dueTasks = t.dueTasks
		return nil
	})
	return dueTasks, err
}

// update is like commit, but it then runs the new tasks that are due, for about inlineTimeLimit at most.
// A process that has no Blobs leaves them to the sweep.
func (s *Space) update(ctx context.Context, change func(*txn) error) error {
	dueTasks, err := s.commit(ctx, change)
	if err != nil {
		return err
	}
	if s.Blobs != nil && len(dueTasks) > 0 {
		// The user's change has succeeded. The sweep repeats a task that fails here, and reports the failure then.
		_ = s.backlog().Run(ctx, dueTasks, inlineTimeLimit)
	}
	return nil
}

// runTxn calls a function with a new transaction, and returns that transaction.
func (s *Space) runTxn(ctx context.Context, use func(*txn) error) (*txn, error) {
	t := &txn{space: s, ctx: ctx, now: s.Now(), items: map[store.Key]store.Item{}}
	err := use(t)
	if t.err != nil {
		return nil, t.err
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (t *txn) fail(err error) {
	t.err = errors.Join(t.err, err)
}

// prefetch reads, in one round trip, all of the given items that the transaction does not have yet.
func (t *txn) prefetch(keys ...store.Key) {
	var unread []store.Key
	for _, key := range keys {
		_, isRead := t.items[key]
		if !isRead && !slices.Contains(unread, key) {
			unread = append(unread, key)
		}
	}
	if len(unread) == 0 || t.err != nil {
		return
	}

	items, err := t.space.Store.Get(t.ctx, unread...)
	if err != nil {
		t.fail(fmt.Errorf("read VOSpace records: %w", err))
		return
	}
	for _, item := range items {
		t.items[item.Key] = item
	}
}

// query reads one page from the store. Unlike get, it does not see the transaction's own changes.
func (t *txn) query(query store.Query) store.Page {
	page, err := t.space.Store.Query(t.ctx, query)
	if err != nil {
		t.fail(fmt.Errorf("list %s: %w", query.Partition, err))
	}
	return page
}

// get returns the record under a key, or the zero value if there is none.
func get[T any](t *txn, key store.Key) (record T, found bool) {
	t.prefetch(key)
	item := t.items[key]
	if len(item.Value) == 0 {
		return record, false
	}

	// An item that this transaction adds still has version 0, and Decode would treat it as missing.
	item.Version = 1
	if err := store.Decode(item, &record); err != nil {
		t.fail(err)
	}
	return record, true
}

// put stores a record that never expires. The item must have been read in this transaction, or its key must be new.
func (t *txn) put(key store.Key, record any) {
	t.putExpiring(key, record, time.Time{})
}

// putExpiring is like put, but it lets the store delete the item after expires. A zero time means never.
func (t *txn) putExpiring(key store.Key, record any, expires time.Time) {
	value, err := store.Encode(record)
	if err != nil {
		t.fail(err)
	}
	t.setItem(store.Item{Key: key, Version: t.items[key].Version, Value: value, Expires: expires})
}

// delete removes an item that has been read in this transaction.
func (t *txn) delete(key store.Key) {
	t.setItem(store.Item{Key: key, Version: t.items[key].Version})
}

func (t *txn) setItem(item store.Item) {
	t.items[item.Key] = item
	if !slices.Contains(t.changed, item.Key) {
		t.changed = append(t.changed, item.Key)
	}
}

// changes returns what the transaction must write to the store. Deleting an item that was never stored needs no change.
func (t *txn) changes() []store.Change {
	var changes []store.Change
	for _, key := range t.changed {
		item := t.items[key]
		switch {
		case item.Value != nil:
			changes = append(changes, store.Put(item))
		case item.Version > 0:
			changes = append(changes, store.Delete(key, item.Version))
		}
	}
	return changes
}
