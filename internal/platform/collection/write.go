package collection

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// Save stores a record, in one write with some extra changes.
// It returns store.ErrConflict if someone else has changed the record since it was read.
func (c Collection[T]) Save(ctx context.Context, record *Record[T], extra ...store.Change) error {
	changes, err := c.changesFor(ctx, record, extra)
	if err != nil {
		return err
	}

	// Watchers are notified after an error too, because the write may have happened nevertheless.
	defer c.Notifier.Notify(c.TaskName(record.Ident))
	if err := c.Store.Write(ctx, changes...); err != nil {
		return fmt.Errorf("save %s %s: %w", c.Kind, record.Ident, err)
	}
	record.markStored()
	return nil
}

// SaveAndEnqueue is like Save, but the same write also enqueues the record's task.
func (c Collection[T]) SaveAndEnqueue(ctx context.Context, record *Record[T], extra ...store.Change) error {
	changes, err := c.changesFor(ctx, record, extra)
	if err != nil {
		return err
	}
	if err := c.Enqueue(ctx, c.TaskName(record.Ident), changes...); err != nil {
		return err
	}
	record.markStored()
	return nil
}

func (r *Record[T]) markStored() {
	r.storedVersion++
	r.storedLive = r.Live
}

// changesFor returns the changes that store a record, and that keep its owner's list and count up to date.
func (c Collection[T]) changesFor(ctx context.Context, record *Record[T], extra []store.Change) ([]store.Change, error) {
	item := store.Item{Key: c.Key(record.Ident, recordSortKey), Version: record.storedVersion}
	changes := append([]store.Change{store.PutRecord(item, record)}, extra...)

	isNew := record.storedVersion == 0
	if isNew {
		changes = append(changes, store.Put(store.Item{Key: c.listKey(record)}))
	}
	if record.Live != record.storedLive {
		count, err := c.liveCountChange(ctx, record)
		if err != nil {
			return nil, err
		}
		changes = append(changes, count)
	}
	return changes, nil
}

// liveCountChange returns the change to the owner's count for a record that becomes live, or stops being live.
// It refuses a record that would take the count past MaxLive.
func (c Collection[T]) liveCountChange(ctx context.Context, record *Record[T]) (store.Change, error) {
	items, err := c.Store.Get(ctx, store.Key{Partition: c.listPartition(record.user()), Sort: liveCountSortKey})
	if err != nil {
		return store.Change{}, fmt.Errorf("count a user's %ss: %w", c.Kind, err)
	}
	var count int
	if err := store.Decode(items[0], &count); err != nil {
		return store.Change{}, err
	}

	if !record.Live {
		return store.PutRecord(items[0], count-1), nil
	}
	if count >= c.MaxLive {
		return store.Change{}, fault.New(fault.OverQuota,
			"the limit is %d %ss at one time for one user; end or delete one of yours", c.MaxLive, c.Kind)
	}
	return store.PutRecord(items[0], count+1), nil
}

// Change applies edit to one of a user's records, stores the record, and enqueues its task. After a conflict it reads
// the record and calls edit again. Use it to serve a call from that user; a task's handler uses Update instead.
func (c Collection[T]) Change(
	ctx context.Context, who identity.Identity, ident string, edit func(*Record[T]) error,
) (*Record[T], error) {
	var record *Record[T]
	err := store.RetryOnConflict(ctx, func() (err error) {
		record, err = c.Find(ctx, who, ident)
		if err != nil {
			return err
		}
		if err := edit(record); err != nil {
			return err
		}
		return c.SaveAndEnqueue(ctx, record)
	})
	return record, err
}

// Update is how a task's handler stores progress. It applies edit to the latest version of a record, and stores
// the record with the changes that edit returns. After a conflict it reads the record and calls edit again.
func (c Collection[T]) Update(ctx context.Context, ident string, edit func(*Record[T]) []store.Change) (*Record[T], error) {
	var record *Record[T]
	err := store.RetryOnConflict(ctx, func() (err error) {
		record, err = c.Load(ctx, ident)
		if err != nil {
			return err
		}
		if record == nil {
			return fmt.Errorf("%s %s no longer exists", c.Kind, ident)
		}
		extra := edit(record)
		return c.Save(ctx, record, extra...)
	})
	return record, err
}

// Delete marks one of a user's records as deleted, and enqueues its task so that the handler can call Purge.
func (c Collection[T]) Delete(ctx context.Context, who identity.Identity, ident string) error {
	_, err := c.Change(ctx, who, ident, func(record *Record[T]) error {
		record.Deleted = true
		record.Live = false
		return nil
	})
	return err
}

// Purge removes a record from the store, with all the items in its partition. The record must not be live.
// The record itself goes last, so a call that is interrupted can be repeated.
func (c Collection[T]) Purge(ctx context.Context, record *Record[T]) error {
	if err := c.deleteExtraItems(ctx, record.Ident); err != nil {
		return fmt.Errorf("remove the items of %s %s: %w", c.Kind, record.Ident, err)
	}

	err := c.Store.Write(ctx,
		store.Delete(c.Key(record.Ident, recordSortKey), store.AnyVersion),
		store.Delete(c.listKey(record), store.AnyVersion),
	)
	if err != nil {
		return fmt.Errorf("remove %s %s: %w", c.Kind, record.Ident, err)
	}
	return nil
}

// deleteExtraItems deletes the items that sort after the record in its partition, one page in each write.
func (c Collection[T]) deleteExtraItems(ctx context.Context, ident string) error {
	query := store.Query{Partition: c.TaskName(ident), After: recordSortKey, Limit: store.MaxTransactionItems}
	for {
		page, err := c.Store.Query(ctx, query)
		if err != nil {
			return err
		}

		var deletions []store.Change
		for _, item := range page.Items {
			deletions = append(deletions, store.Delete(item.Key, store.AnyVersion))
		}
		if len(deletions) > 0 {
			if err := c.Store.Write(ctx, deletions...); err != nil {
				return err
			}
		}

		if page.Next == "" {
			return nil
		}
		query.After = page.Next
	}
}
