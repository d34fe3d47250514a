// Package storetest is the conformance suite of the store port.
package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// Run holds an adapter to the contract. open returns an empty store, and its feed.
func Run(t *testing.T, open func(*testing.T) (store.Store, store.Feed)) {
	for name, test := range map[string]func(*testing.T, store.Store){
		"an item reads back as it was written":           readsBack,
		"a write needs the version that is stored":       needsVersion,
		"a write is all or nothing":                      atomic,
		"concurrent updates lose nothing":                losesNoUpdate,
		"an insert can be read and replaced at once":     insert,
		"a query pages through a range in byte order":    query,
		"a query of large items ends pages early":        largeQuery,
		"a write past a limit is refused":                limits,
		"a get takes more keys than a transaction":       manyKeys,
		"200 accepts for 4 free slots give exactly four": acceptRace,
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := open(t)
			test(t, s)
		})
	}
	t.Run("the feed repeats announced writes until they are handled", func(t *testing.T) {
		s, f := open(t)
		feed(t, s, f)
	})
}

func key(sort string) store.Key { return store.Key{Partition: "things", Sort: sort} }

func put(sort string, version int64, value string) store.Change {
	return store.Put(store.Item{Key: key(sort), Version: version, Value: []byte(value)})
}

func get(t *testing.T, s store.Store, sort string) store.Item {
	t.Helper()
	items, err := s.Get(t.Context(), key(sort))
	testkit.Check(t, err)
	return items[0]
}

func expect(t *testing.T, s store.Store, sort string, version int64, value string) {
	t.Helper()
	if got := get(t, s, sort); got.Version != version || string(got.Value) != value {
		t.Errorf("item %s: got version %d with %q, want version %d with %q", sort, got.Version, got.Value, version, value)
	}
}

func readsBack(t *testing.T, s store.Store) {
	item := store.Item{Key: key("é/1"), Value: []byte{0, 255, 1}, Expires: time.Now().Add(time.Hour).Truncate(time.Second).UTC(), Announce: true}
	testkit.Check(t, s.Write(t.Context(), store.Put(item), put("empty", 0, "")))
	item.Version = 1
	got, err := s.Get(t.Context(), key("missing"), item.Key, item.Key)
	testkit.Check(t, err)
	if want := []store.Item{{Key: key("missing")}, item, item}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	expect(t, s, "empty", 1, "")
}

func needsVersion(t *testing.T, s store.Store) {
	for _, step := range []struct {
		change store.Change
		want   error
	}{
		{put("a", 1, "no item yet"), store.ErrConflict},
		{put("a", 0, "first"), nil},
		{put("a", 0, "exists"), store.ErrConflict},
		{put("a", 1, "second"), nil},
		{put("a", 1, "stale"), store.ErrConflict},
		{store.Delete(key("a"), 1), store.ErrConflict},
		{store.Delete(key("a"), 0), store.ErrConflict},
		{store.Delete(key("a"), 2), nil},
		{store.Delete(key("a"), store.AnyVersion), nil},
		{put("a", 0, "again"), nil},
	} {
		if err := s.Write(t.Context(), step.change); !errors.Is(err, step.want) {
			t.Fatalf("%+v: got %v, want %v", step.change, err, step.want)
		}
	}
	expect(t, s, "a", 1, "again")
}

func atomic(t *testing.T, s store.Store) {
	testkit.Check(t, s.Write(t.Context(), put("a", 0, "a"), put("b", 0, "b")))
	if err := s.Write(t.Context(), put("new", 0, "x"), store.Delete(key("a"), 1), put("b", 7, "x")); !errors.Is(err, store.ErrConflict) {
		t.Fatalf("got %v, want a conflict", err)
	}
	expect(t, s, "new", 0, "")
	expect(t, s, "a", 1, "a")
	expect(t, s, "b", 1, "b")
}

func losesNoUpdate(t *testing.T, s store.Store) {
	const writers, each = 8, 5
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			for done := 0; done < each; {
				item := testkit.Must(s.Get(t.Context(), key("counter")))[0]
				n, _ := strconv.Atoi(string(item.Value))
				if err := s.Write(t.Context(), put("counter", item.Version, strconv.Itoa(n+1))); err == nil {
					done++
				} else if !errors.Is(err, store.ErrConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	expect(t, s, "counter", writers*each, strconv.Itoa(writers*each))
}

func insert(t *testing.T, s store.Store) {
	for i := range 30 {
		sort := strconv.Itoa(i)
		testkit.Check(t, s.Insert(t.Context(), store.Item{Key: key(sort), Value: []byte("new")}))
		expect(t, s, sort, 1, "new")
		testkit.Check(t, s.Write(t.Context(), put(sort, 1, "replaced")))
		expect(t, s, sort, 2, "replaced")
	}
}

func all(t *testing.T, s store.Store, q store.Query) (sorts []string, pages int) {
	t.Helper()
	for {
		page, err := s.Query(t.Context(), q)
		testkit.Check(t, err)
		if pages++; len(page.Items) > q.Limit {
			t.Errorf("got %d items in a page, want at most %d", len(page.Items), q.Limit)
		}
		for _, item := range page.Items {
			sorts = append(sorts, item.Sort)
		}
		if q.After = page.Next; page.Next == "" {
			return sorts, pages
		}
	}
}

func query(t *testing.T, s store.Store) {
	for _, k := range []store.Key{key("b"), key("é"), key("a/1"), key("B"), key("a"), key("c"), {Partition: "thing", Sort: "sa"}, {Partition: "things2", Sort: "a"}} {
		testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: k})))
	}
	for _, c := range []struct {
		after, before string
		want          []string
	}{
		{"", "", []string{"B", "a", "a/1", "b", "c", "é"}},
		{"a", "", []string{"a/1", "b", "c", "é"}},
		{"", "b", []string{"B", "a", "a/1"}},
		{"a", "c", []string{"a/1", "b"}},
		{"c", "a", nil},
		{"b", "b", nil},
	} {
		for _, limit := range []int{1, 2, 100} {
			q := store.Query{Partition: "things", After: c.after, Before: c.before, Limit: limit}
			if got, _ := all(t, s, q); !slices.Equal(got, c.want) {
				t.Errorf("%+v: got %q, want %q", q, got, c.want)
			}
		}
	}
}

func largeQuery(t *testing.T, s store.Store) {
	for i := range 8 {
		testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: key(strconv.Itoa(i)), Value: make([]byte, 300<<10)})))
	}
	if got, pages := all(t, s, store.Query{Partition: "things", Limit: 100}); len(got) != 8 || pages < 2 {
		t.Errorf("got %d items in %d pages, want 8 in more than one", len(got), pages)
	}
}

func many(n, size int) (changes []store.Change) {
	for i := range n {
		changes = append(changes, store.Put(store.Item{Key: key(fmt.Sprintf("%03d", i)), Value: bytes.Repeat([]byte{byte(i)}, size)}))
	}
	return changes
}

func limits(t *testing.T, s store.Store) {
	largest := store.MaxItemBytes - len("things000")
	for name, changes := range map[string][]store.Change{
		"a large item":          many(1, largest+1),
		"too many items":        many(store.MaxTransactionItems+1, 1),
		"a large write":         many(11, largest),
		"one item twice":        {put("000", 0, "x"), put("000", 1, "y")},
		"an empty sort key":     {put("", 0, "x")},
		"a put with no version": {put("000", store.AnyVersion, "x")},
	} {
		if err := s.Write(t.Context(), changes...); !errors.Is(err, store.ErrLimit) {
			t.Errorf("%s: got %v, want it refused", name, err)
		}
	}
	if err := s.Insert(t.Context(), many(1, largest+1)[0].Item); !errors.Is(err, store.ErrLimit) {
		t.Errorf("a large insert: got %v, want it refused", err)
	}
	expect(t, s, "000", 0, "")
	testkit.Check(t, s.Write(t.Context(), many(1, largest)...))
}

func manyKeys(t *testing.T, s store.Store) {
	changes := many(250, 1)
	var keys []store.Key
	for chunk := range slices.Chunk(changes, store.MaxTransactionItems) {
		testkit.Check(t, s.Write(t.Context(), chunk...))
	}
	for _, change := range slices.Backward(changes) {
		keys = append(keys, change.Key)
	}
	items, err := s.Get(t.Context(), keys...)
	testkit.Check(t, err)
	for i, k := range keys {
		if want := []byte{byte(249 - i)}; items[i].Key != k || !bytes.Equal(items[i].Value, want) {
			t.Fatalf("item %d: got %+v, want %v with %v", i, items[i], k, want)
		}
	}
}

func feed(t *testing.T, s store.Store, f store.Feed) {
	announce := func(sort string) {
		testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: key(sort), Announce: true}), put("quiet-"+sort, 0, "")))
	}
	announce("before")

	ctx, stop := context.WithCancel(t.Context())
	handled, ended, failed := make(chan store.Key, 100), make(chan error, 1), false
	go func() {
		ended <- f.Follow(ctx, func(_ context.Context, keys []store.Key) error {
			if !failed {
				failed = true
				return errors.New("the first try fails")
			}
			for _, k := range keys {
				handled <- k
			}
			return nil
		})
	}()
	await := func(want store.Key) {
		for {
			select {
			case got := <-handled:
				if got == want {
					return
				} else if got != key("before") {
					t.Errorf("got %v on the feed, which was not announced", got)
				}
			case <-time.After(testkit.Patience):
				t.Fatalf("%v never came on the feed", want)
			}
		}
	}
	await(key("before"))
	announce("during")
	await(key("during"))
	stop()
	testkit.Check(t, <-ended)
}
