package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

func testVersionConditions(t *testing.T, s store.Store) {
	steps := []struct {
		change store.Change
		want   error
	}{
		{change: put("a", 1, "no item yet"), want: store.ErrConflict},
		{change: put("a", 0, "first")},
		{change: put("a", 0, "exists"), want: store.ErrConflict},
		{change: put("a", 1, "second")},
		{change: put("a", 1, "stale"), want: store.ErrConflict},
		{change: store.Delete(key("a"), 1), want: store.ErrConflict},
		{change: store.Delete(key("a"), 0), want: store.ErrConflict},
		{change: store.Delete(key("a"), 2)},
		{change: store.Delete(key("a"), store.AnyVersion)},
		{change: put("a", 0, "again")},
	}
	for _, step := range steps {
		if err := s.Write(t.Context(), step.change); !errors.Is(err, step.want) {
			t.Fatalf("%+v: got %v, want %v", step.change, err, step.want)
		}
	}
	expectItem(t, s, "a", 1, "again")
}

func testAtomicWrite(t *testing.T, s store.Store) {
	testkit.Check(t, s.Write(t.Context(), put("a", 0, "a"), put("b", 0, "b")))

	// Only the last change has the wrong version.
	err := s.Write(t.Context(), put("new", 0, "x"), store.Delete(key("a"), 1), put("b", 7, "x"))
	if !errors.Is(err, store.ErrConflict) {
		t.Fatalf("got %v, want a conflict", err)
	}
	expectItem(t, s, "new", 0, "")
	expectItem(t, s, "a", 1, "a")
	expectItem(t, s, "b", 1, "b")
}

func testConcurrentUpdates(t *testing.T, s store.Store) {
	const (
		writers             = 8
		incrementsPerWriter = 5
		total               = writers * incrementsPerWriter
	)
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			for range incrementsPerWriter {
				if err := incrementCounter(t, s); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	expectItem(t, s, "counter", total, strconv.Itoa(total))
}

// incrementCounter adds one to the item "counter", and tries again after each conflict.
func incrementCounter(t *testing.T, s store.Store) error {
	for {
		item := testkit.Must(s.Get(t.Context(), key("counter")))[0]
		count, _ := strconv.Atoi(string(item.Value)) // A counter that does not exist yet reads as zero.
		err := s.Write(t.Context(), put("counter", item.Version, strconv.Itoa(count+1)))
		if !errors.Is(err, store.ErrConflict) {
			return err
		}
	}
}

func testInsert(t *testing.T, s store.Store) {
	for i := range 30 {
		sort := strconv.Itoa(i)
		testkit.Check(t, s.Insert(t.Context(), store.Item{Key: key(sort), Value: []byte("new")}))
		expectItem(t, s, sort, 1, "new")
		testkit.Check(t, s.Write(t.Context(), put(sort, 1, "replaced")))
		expectItem(t, s, sort, 2, "replaced")
	}
}

// numberedPuts returns puts of the new items "000", "001" and so on. Every byte of a value is the item's number.
func numberedPuts(count, valueBytes int) []store.Change {
	var changes []store.Change
	for i := range count {
		item := store.Item{Key: key(fmt.Sprintf("%03d", i)), Value: bytes.Repeat([]byte{byte(i)}, valueBytes)}
		changes = append(changes, store.Put(item))
	}
	return changes
}

func testLimits(t *testing.T, s store.Store) {
	const maxValueBytes = store.MaxItemBytes - len(partition+"000")
	refused := map[string][]store.Change{
		"a large item":          numberedPuts(1, maxValueBytes+1),
		"too many items":        numberedPuts(store.MaxTransactionItems+1, 1),
		"a large write":         numberedPuts(11, maxValueBytes), // Eleven full items exceed store.MaxTransactionBytes.
		"one item twice":        {put("000", 0, "x"), put("000", 1, "y")},
		"an empty sort key":     {put("", 0, "x")},
		"a put with no version": {put("000", store.AnyVersion, "x")},
	}
	for name, changes := range refused {
		if err := s.Write(t.Context(), changes...); !errors.Is(err, store.ErrLimit) {
			t.Errorf("%s: got %v, want it refused", name, err)
		}
	}

	largeItem := refused["a large item"][0].Item
	if err := s.Insert(t.Context(), largeItem); !errors.Is(err, store.ErrLimit) {
		t.Errorf("a large insert: got %v, want it refused", err)
	}
	expectItem(t, s, "000", 0, "")

	// An item of exactly the limit is accepted.
	testkit.Check(t, s.Write(t.Context(), numberedPuts(1, maxValueBytes)...))
}
