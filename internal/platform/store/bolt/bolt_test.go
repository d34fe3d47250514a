package bolt_test

import (
	"context"
	"errors"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/platform/store/storetest"
	"github.com/execplan/execplan/internal/testkit"
)

func mustOpen(t *testing.T, path string) *bolt.Store {
	s, err := bolt.Open(path)
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, s.Close()) })
	return s
}

func key(sort string) store.Key { return store.Key{Partition: "p", Sort: sort} }

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) (store.Store, store.Feed) {
		s := mustOpen(t, filepath.Join(t.TempDir(), "db"))
		return s, s
	})
}

func TestExpireDeletesOnlyWhatIsDue(t *testing.T) {
	s := mustOpen(t, filepath.Join(t.TempDir(), "db"))
	now := time.Now()
	for i := range 600 {
		testkit.Check(t, s.Insert(t.Context(), store.Item{Key: key(strconv.Itoa(i)), Expires: now.Add(-time.Hour)}))
	}
	testkit.Check(t, s.Write(t.Context(),
		store.Put(store.Item{Key: key("0"), Version: 1, Expires: now.Add(time.Hour)}),
		store.Put(store.Item{Key: key("1"), Version: 1})))
	testkit.Check(t, s.Expire(t.Context(), now))

	left := testkit.Must(s.Query(t.Context(), store.Query{Partition: "p", Limit: 1000})).Items
	if len(left) != 2 || left[0].Sort != "0" || left[1].Sort != "1" {
		t.Errorf("got %d items, want the two whose expiry was put off", len(left))
	}
}

// followOnce returns the first batch of the feed.
func followOnce(t *testing.T, s *bolt.Store) []store.Key {
	var got []store.Key
	ctx, stop := context.WithTimeout(t.Context(), testkit.WaitTimeout)
	defer stop()
	testkit.Check(t, s.Follow(ctx, func(_ context.Context, keys []store.Key) error {
		got = keys
		stop()
		return nil
	}))
	return got
}

func TestReopeningKeepsInsertsAndUnhandledChanges(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	s := mustOpen(t, path)
	testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: key("handled"), Announce: true})))
	followOnce(t, s)
	testkit.Check(t, s.Write(t.Context(), store.Put(store.Item{Key: key("unhandled"), Announce: true})))
	testkit.Check(t, s.Insert(t.Context(), store.Item{Key: key("inserted"), Value: []byte("kept")}))
	testkit.Check(t, s.Close())

	s = mustOpen(t, path)
	testkit.Equal(t, "the feed", followOnce(t, s), []store.Key{key("unhandled")})
	inserted := testkit.Must(s.Get(t.Context(), key("inserted")))[0]
	testkit.Equal(t, "the inserted value", string(inserted.Value), "kept")
}

func TestOneProcessAtATime(t *testing.T) {
	testkit.Slow(t) // Open waits two seconds for the lock.
	path := filepath.Join(t.TempDir(), "db")
	s := mustOpen(t, path)
	if _, err := bolt.Open(path); !errors.Is(err, bolt.ErrInUse) {
		t.Errorf("got %v, want the file in use", err)
	}
	if !bolt.InUse(path) {
		t.Error("the file is not in use while it is open")
	}

	testkit.Check(t, s.Close())
	if bolt.InUse(path) {
		t.Error("the file is in use after Close")
	}
}
