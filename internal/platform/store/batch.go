package store

import (
	"context"
	"maps"
	"slices"
)

// Batch is a Store that keeps its writes back, so that Commit makes them in one transaction. Get sees them meanwhile, and Query does not.
// The versions that it gives are good only within it.
type Batch struct {
	Store
	changes []Change
	// written has each item as it now is here, and where its change is.
	written map[Key]written
}

type written struct {
	Item
	place int
}

// Get implements Store.
func (b *Batch) Get(ctx context.Context, keys ...Key) ([]Item, error) {
	items, err := b.Store.Get(ctx, keys...)
	for i := range items {
		if w, ok := b.written[keys[i]]; ok {
			items[i] = w.Item
		}
	}
	return items, err
}

// Write implements Store, but for being durable. A write that has no room beside the others is a conflict, so that it is tried again.
func (b *Batch) Write(_ context.Context, changes ...Change) error {
	if err := Check(changes...); err != nil {
		return err
	}
	merged, now := slices.Clone(b.changes), map[Key]written{}
	for _, c := range changes {
		w, again := b.written[c.Key]
		if again && (c.Version != w.Version || c.Delete || merged[w.place].Delete) {
			return ErrConflict
		} else if !again {
			w.place, merged = len(merged), append(merged, c)
		}
		merged[w.place].Value, merged[w.place].Expires, merged[w.place].Announce = c.Value, c.Expires, c.Announce
		if w.Item = (Item{Key: c.Key}); !c.Delete {
			w.Item = c.Item
			w.Version++
		}
		now[c.Key] = w
	}
	if Check(merged...) != nil {
		return ErrConflict
	}
	if b.changes = merged; b.written == nil {
		b.written = map[Key]written{}
	}
	maps.Copy(b.written, now)
	return nil
}

// Commit makes all of the writes or none.
func (b *Batch) Commit(ctx context.Context) error {
	if len(b.changes) == 0 {
		return nil
	}
	return b.Store.Write(ctx, b.changes...)
}
