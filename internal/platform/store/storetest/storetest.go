// Package storetest is the conformance suite of the store port. Every adapter's tests run it.
package storetest

import (
	"testing"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// Run checks that an adapter keeps the contracts of store.Store and store.Feed. open returns an empty store, and its feed.
func Run(t *testing.T, open func(*testing.T) (store.Store, store.Feed)) {
	tests := map[string]func(*testing.T, store.Store){
		"an item reads back as it was written":           testReadBack,
		"a write needs the version that is stored":       testVersionConditions,
		"a write is all or nothing":                      testAtomicWrite,
		"concurrent updates lose nothing":                testConcurrentUpdates,
		"an insert can be read and replaced at once":     testInsert,
		"a query pages through a range in byte order":    testQuery,
		"a query of large items ends pages early":        testQueryOfLargeItems,
		"a write past a limit is refused":                testLimits,
		"a get takes more keys than a transaction":       testGetOfManyKeys,
		"200 accepts for 4 free slots give exactly four": testAcceptRace,
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			s, _ := open(t)
			test(t, s)
		})
	}
	t.Run("the feed repeats announced writes until they are handled", func(t *testing.T) {
		s, feed := open(t)
		testFeed(t, s, feed)
	})
}

// partition holds the items that the suite writes.
const partition = "things"

func key(sort string) store.Key {
	return store.Key{Partition: partition, Sort: sort}
}

func put(sort string, version int64, value string) store.Change {
	return store.Put(store.Item{Key: key(sort), Version: version, Value: []byte(value)})
}

// expectItem checks the version and the value of a stored item. Version 0 means that the item must not exist.
func expectItem(t *testing.T, s store.Store, sort string, version int64, value string) {
	t.Helper()
	items, err := s.Get(t.Context(), key(sort))
	testkit.Check(t, err)
	got := items[0]
	if got.Version != version || string(got.Value) != value {
		t.Errorf("item %s: got version %d with %q, want version %d with %q", sort, got.Version, got.Value, version, value)
	}
}
