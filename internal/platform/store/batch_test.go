package store_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
)

func TestABatchBuildsOnItsOwnWritesAndCommitsAllOrNothing(t *testing.T) {
	ctx, base, page := t.Context(), &memstore.Store{}, store.Key{Partition: "page", Sort: "-"}
	add := func(s store.Store, text string) error {
		item := testkit.Must(s.Get(ctx, page))[0]
		item.Value = []byte(string(item.Value) + text)
		return s.Write(ctx, store.Put(item), store.Put(store.Item{Key: store.Key{Partition: text, Sort: "-"}}))
	}
	first, second := &store.Batch{Store: base}, &store.Batch{Store: base}
	testkit.Check(t, errors.Join(add(base, "a"), add(first, "b"), add(first, "c"), add(second, "x")))
	stale := first.Write(ctx, store.Put(store.Item{Key: store.Key{Partition: "y", Sort: "-"}}), store.Put(testkit.Must(base.Get(ctx, page))[0]))
	testkit.Check(t, first.Commit(ctx))
	late := second.Commit(ctx)
	if got := string(testkit.Must(base.Get(ctx, page))[0].Value); got != "abc" || len(base.All()) != 4 || !errors.Is(stale, store.ErrConflict) || !errors.Is(late, store.ErrConflict) {
		t.Errorf("got %q among %v, %v for a stale write and %v for a late batch", got, base.All(), stale, late)
	}

	full, taken := &store.Batch{Store: base}, 0
	for add(full, fmt.Sprint(taken)) == nil {
		taken++
	}
	if err := full.Commit(ctx); err != nil || taken != store.MaxTransactionItems-1 {
		t.Errorf("it took %d writes, and then gave %v", taken, err)
	}
}
