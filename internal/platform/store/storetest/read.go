package storetest

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

func testReadBack(t *testing.T, s store.Store) {
	item := store.Item{
		Key:      key("é/1"),
		Value:    []byte{0, 255, 1},
		Expires:  time.Now().Add(time.Hour).Truncate(time.Second).UTC(),
		Announce: true,
	}
	testkit.Check(t, s.Write(t.Context(), store.Put(item), put("empty", 0, "")))

	got, err := s.Get(t.Context(), key("missing"), item.Key, item.Key)
	testkit.Check(t, err)
	item.Version = 1
	testkit.Equal(t, "the items", got, []store.Item{{Key: key("missing")}, item, item})
	// testkit.Equal compares times as instants, whatever their zones, so the zone needs a check of its own.
	if zone := got[1].Expires.Location(); zone != time.UTC {
		t.Errorf("got an expiry in the zone %v, want UTC", zone)
	}
	expectItem(t, s, "empty", 1, "")
}

func testGetOfManyKeys(t *testing.T, s store.Store) {
	changes := numberedPuts(250, 1)
	for chunk := range slices.Chunk(changes, store.MaxTransactionItems) {
		testkit.Check(t, s.Write(t.Context(), chunk...))
	}

	// The items must come back in the order of the keys, which here is not the order in the store.
	slices.Reverse(changes)
	var keys []store.Key
	for _, change := range changes {
		keys = append(keys, change.Key)
	}
	items, err := s.Get(t.Context(), keys...)
	testkit.Check(t, err)
	for i, want := range changes {
		if items[i].Key != want.Key || !bytes.Equal(items[i].Value, want.Value) {
			t.Fatalf("item %d: got %+v, want %v with %v", i, items[i], want.Key, want.Value)
		}
	}
}

// queryAllPages returns the sort keys of all items that match, and the number of pages that they came in.
func queryAllPages(t *testing.T, s store.Store, query store.Query) (sortKeys []string, pages int) {
	t.Helper()
	for {
		page, err := s.Query(t.Context(), query)
		testkit.Check(t, err)
		pages++
		if len(page.Items) > query.Limit {
			t.Errorf("got %d items in a page, want at most %d", len(page.Items), query.Limit)
		}
		for _, item := range page.Items {
			sortKeys = append(sortKeys, item.Sort)
		}

		if page.Next == "" {
			return sortKeys, pages
		}
		query.After = page.Next
	}
}

func testQuery(t *testing.T, s store.Store) {
	keys := []store.Key{
		key("b"), key("é"), key("a/1"), key("B"), key("a"), key("c"),
		// A query of the suite's partition, "things", must not run on into partitions with similar names.
		{Partition: "thing", Sort: "sa"},
		{Partition: "things2", Sort: "a"},
	}
	for _, itemKey := range keys {
		testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: itemKey})))
	}

	cases := []struct {
		after, before string
		want          []string
	}{
		{want: []string{"B", "a", "a/1", "b", "c", "é"}},
		{after: "a", want: []string{"a/1", "b", "c", "é"}},
		{before: "b", want: []string{"B", "a", "a/1"}},
		{after: "a", before: "c", want: []string{"a/1", "b"}},
		{after: "c", before: "a", want: nil},
		{after: "b", before: "b", want: nil},
	}
	for _, test := range cases {
		for _, limit := range []int{1, 2, 100} {
			query := store.Query{Partition: partition, After: test.after, Before: test.before, Limit: limit}
			got, _ := queryAllPages(t, s, query)
			testkit.Equal(t, fmt.Sprintf("the result of %+v", query), got, test.want)
		}
	}
}

func testQueryOfLargeItems(t *testing.T, s store.Store) {
	const count = 8 // Together, the items are more than twice store.FullPageBytes.
	for i := range count {
		item := store.Item{Key: key(strconv.Itoa(i)), Value: make([]byte, 300<<10)}
		testkit.Check(t, s.Write(t.Context(), store.Put(item)))
	}

	got, pages := queryAllPages(t, s, store.Query{Partition: partition, Limit: 100})
	if len(got) != count || pages < 2 {
		t.Errorf("got %d items in %d pages, want %d in more than one", len(got), pages, count)
	}
}
