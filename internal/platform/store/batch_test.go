package store_test

import (
	"errors"
	"strconv"
	"testing"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
)

func putEmptyItem(partition string) store.Change {
	return store.Put(store.Item{Key: store.Key{Partition: partition, Sort: "-"}})
}

func TestABatchBuildsOnItsOwnWritesAndCommitsAllOrNothing(t *testing.T) {
	ctx := t.Context()
	base := &memstore.Store{}
	pageKey := store.Key{Partition: "page", Sort: "-"}
	// add appends text to the shared page, and in the same write creates an item that is named after the text.
	add := func(s store.Store, text string) error {
		page := testkit.Must(s.Get(ctx, pageKey))[0]
		page.Value = []byte(string(page.Value) + text)
		return s.Write(ctx, store.Put(page), putEmptyItem(text))
	}

	first := &store.Batch{Store: base}
	second := &store.Batch{Store: base}
	testkit.Check(t, add(base, "a"))
	testkit.Check(t, add(first, "b"))
	testkit.Check(t, add(first, "c"))
	testkit.Check(t, add(second, "x"))

	stalePage := testkit.Must(base.Get(ctx, pageKey))[0]
	if err := first.Write(ctx, putEmptyItem("y"), store.Put(stalePage)); !errors.Is(err, store.ErrConflict) {
		t.Errorf("a stale write: got %v, want a conflict", err)
	}
	testkit.Check(t, first.Commit(ctx))
	if err := second.Commit(ctx); !errors.Is(err, store.ErrConflict) {
		t.Errorf("a late batch: got %v, want a conflict", err)
	}
	testkit.Equal(t, "the page", string(testkit.Must(base.Get(ctx, pageKey))[0].Value), "abc")
	testkit.Equal(t, "the number of items", len(base.All()), 4)

	full := &store.Batch{Store: base}
	accepted := 0
	for add(full, strconv.Itoa(accepted)) == nil {
		accepted++
	}
	testkit.Check(t, full.Commit(ctx))
	testkit.Equal(t, "the writes that fit in one batch", accepted, store.MaxTransactionItems-1)
}
