package storetest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

func testFeed(t *testing.T, s store.Store, feed store.Feed) {
	writeAnnounced(t, s, "before")

	handled := make(chan store.Key, 100)
	hasFailed := false
	handle := func(_ context.Context, keys []store.Key) error {
		if !hasFailed {
			hasFailed = true
			return errors.New("the first try fails")
		}
		for _, handledKey := range keys {
			handled <- handledKey
		}
		return nil
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	result := make(chan error, 1)
	go func() { result <- feed.Follow(ctx, handle) }()

	awaitKey(t, handled, key("before"))
	writeAnnounced(t, s, "during")
	awaitKey(t, handled, key("during"))

	stop()
	testkit.Check(t, <-result)
}

// writeAnnounced writes an announced item together with one that must not appear on the feed.
func writeAnnounced(t *testing.T, s store.Store, sort string) {
	announced := store.Put(store.Item{Key: key(sort), Announce: true})
	testkit.Check(t, s.Write(t.Context(), announced, put("quiet-"+sort, 0, "")))
}

// awaitKey waits for a key. Any other key is an error, except "before": testFeed has announced it, and a feed may repeat a key.
func awaitKey(t *testing.T, handled <-chan store.Key, want store.Key) {
	t.Helper()
	for {
		select {
		case got := <-handled:
			if got == want {
				return
			}
			if got != key("before") {
				t.Errorf("got %v on the feed, which was not announced", got)
			}
		case <-time.After(testkit.WaitTimeout):
			t.Fatalf("%v never came on the feed", want)
		}
	}
}
