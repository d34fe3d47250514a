package collection_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
)

var (
	ada  = identity.Identity{Subject: "ada"}
	vera = identity.Identity{Subject: "vera"}
)

// notes is a collection whose bodies are text, and of which a user may have three.
type notes struct {
	collection.Collection[string]
	t     *testing.T
	clock *testkit.Clock
	db    *memstore.Store
}

func newNotes(t *testing.T) notes {
	n := notes{t: t, clock: testkit.NewClock(), db: &memstore.Store{}}
	queue := &background.Queue{
		Store:     n.db,
		Clock:     n.clock.Now,
		Log:       slog.New(slog.DiscardHandler),
		Partition: collection.QueuePartition,
		Wake:      func(context.Context, string, time.Duration) error { return nil },
	}
	n.Collection = collection.Collection[string]{Queue: queue, Kind: "note", MaxLive: 3}
	return n
}

func (n notes) mustAdd(who identity.Identity, body string) *collection.Record[string] {
	n.clock.Advance(time.Second)
	record := n.New(who, body)
	testkit.Check(n.t, n.Save(n.t.Context(), record))
	return record
}

// bodies lists a user's records, two to a page.
func (n notes) bodies(who identity.Identity) []string {
	var bodies []string
	after := ""
	for {
		records, next, err := n.List(n.t.Context(), who, after, 2)
		testkit.Check(n.t, err)
		for _, record := range records {
			bodies = append(bodies, record.Body)
		}
		if next == "" {
			return bodies
		}
		after = next
	}
}

func TestAUserSeesOnlyTheirOwnRecordsNewestFirst(t *testing.T) {
	n := newNotes(t)
	for _, body := range []string{"first", "second", "third"} {
		n.mustAdd(ada, body)
	}
	foreign := n.mustAdd(vera, "foreign")

	testkit.Equal(t, "the list", n.bodies(ada), []string{"third", "second", "first"})
	_, err := n.Find(t.Context(), ada, foreign.Ident)
	testkit.Equal(t, "the code for another user's record", fault.CodeOf(err), fault.NotFound)
	_, _, err = n.List(t.Context(), ada, "live", 2)
	testkit.Equal(t, "the code for a page that no list gave", fault.CodeOf(err), fault.Invalid)
}

func TestDeletingARecordMakesRoomUnderTheLimitAndEnqueuesItsTask(t *testing.T) {
	n := newNotes(t)
	first := n.mustAdd(ada, "first")
	n.mustAdd(ada, "second")
	n.mustAdd(ada, "third")
	err := n.Save(t.Context(), n.New(ada, "too many"))
	testkit.Equal(t, "the code past the limit", fault.CodeOf(err), fault.OverQuota)

	testkit.Check(t, n.Delete(t.Context(), ada, first.Ident))
	n.mustAdd(ada, "fourth")
	testkit.Equal(t, "the list", n.bodies(ada), []string{"fourth", "third", "second"})
	testkit.Equal(t, "the tasks", testkit.Must(n.Tasks(t.Context())), []string{"note/" + first.Ident})

	if err := n.Save(t.Context(), first); !errors.Is(err, store.ErrConflict) {
		t.Errorf("saving a stale record gave %v, want a conflict", err)
	}
}

func TestARecordKeepsItsStoredKeysUntilItIsCleared(t *testing.T) {
	n := newNotes(t)
	record := n.mustAdd(ada, "body")
	keys := func() map[store.Key]bool {
		found := map[store.Key]bool{}
		for _, item := range n.db.All() {
			found[item.Key] = true
		}
		return found
	}
	liveCount := store.Key{Partition: "notes/" + ada.User(), Sort: "live"}
	testkit.Equal(t, "the keys", keys(), map[store.Key]bool{
		{Partition: "note/" + record.Ident, Sort: "-"}:                              true,
		{Partition: "notes/" + ada.User(), Sort: "098200935999000/" + record.Ident}: true,
		liveCount: true,
	})

	for i := range store.MaxTransactionItems + 1 {
		testkit.Check(t, n.db.Write(t.Context(), store.Put(store.Item{Key: n.Key(record.Ident, fmt.Sprint("item/", i))})))
	}
	record.Live = false
	testkit.Check(t, n.Save(t.Context(), record))
	testkit.Check(t, n.Purge(t.Context(), record))
	testkit.Equal(t, "the keys after Purge", keys(), map[store.Key]bool{liveCount: true})
}
