package tree

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// chore is work that a write has left. Each can be done twice, and by two at once.
type chore struct {
	Kind  choreKind `json:"kind"`
	ID    string    `json:"id"`
	Owner string    `json:"owner,omitempty"`
}

type choreKind string

const (
	emptying   choreKind = "empty"   // delete the children of a container that is unlinked
	collecting choreKind = "collect" // remove a blob that no node has
	checking   choreKind = "check"   // see what has become of an upload
	copying    choreKind = "copy"    // go on with a copy
)

const choresPartition = "chores"

// brief is how long a user's call spends on the chores that it has caused.
const brief = 5 * time.Second

func choreTime(due time.Time) string { return fmt.Sprintf("%015d", due.UnixMilli()) }

func (t *txn) later(c chore, due time.Time) {
	key := store.Key{Partition: choresPartition, Sort: choreTime(due) + "/" + newID()}
	if t.put(key, c, time.Time{}); !due.After(t.now) {
		t.chores = append(t.chores, key)
	}
}

// Tidy does the chores that are due, for about as long as patience.
func (s *Space) Tidy(ctx context.Context, patience time.Duration) (err error) {
	until := time.Now().Add(patience)
	for q := (store.Query{Partition: choresPartition, Before: choreTime(s.Now().Add(time.Millisecond)), Limit: 100}); time.Now().Before(until); {
		due, failure := s.Store.Query(ctx, q)
		var keys []store.Key
		for _, item := range due.Items {
			keys = append(keys, item.Key)
		}
		if err, q.After = errors.Join(err, failure, s.work(ctx, keys, time.Until(until))), due.Next; q.After == "" {
			break
		}
	}
	return err
}

// work does some chores, and those that they lead to, for about as long as patience.
func (s *Space) work(ctx context.Context, keys []store.Key, patience time.Duration) (err error) {
	const atOnce = 8
	for until := time.Now().Add(patience); len(keys) > 0 && time.Now().Before(until); {
		batch := keys[max(len(keys)-atOnce, 0):]
		further := make([][]store.Key, len(batch))
		var group errgroup.Group
		for i, key := range batch {
			group.Go(func() (err error) {
				further[i], err = s.do(ctx, key, until)
				return err
			})
		}
		if failure := group.Wait(); err == nil {
			err = failure
		}
		keys = append(keys[:len(keys)-len(batch)], slices.Concat(further...)...)
	}
	return err
}

// do takes one step of a chore. It returns the chores that are now due, among which is this one unless it is done.
func (s *Space) do(ctx context.Context, key store.Key, until time.Time) (further []store.Key, err error) {
	var c chore
	if err := s.view(ctx, func(t *txn) error { c, _ = get[chore](t, key); return nil }); err != nil {
		return nil, err
	}
	switch c.Kind {
	case "":
		return nil, nil
	case collecting:
		err = s.collect(ctx, c.ID)
	case checking:
		err = s.check(ctx, c.ID)
	case copying:
		err = s.copyOn(ctx, c.ID, until)
	}
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", c.Kind, c.ID, err)
	}
	return s.commit(ctx, func(t *txn) error {
		if _, stored := get[chore](t, key); stored && t.finish(c) {
			t.delete(key)
		} else if stored {
			t.chores = slices.Insert(t.chores, 0, key)
		}
		return nil
	})
}

// finish is the part of a step that goes into the store. It reports whether the chore is done.
func (t *txn) finish(c chore) (done bool) {
	switch c.Kind {
	case emptying:
		used := t.lock(c.Owner, c.ID)
		keys, next := t.children(c.ID, "")
		for _, key := range keys {
			node, _ := get[Node](t, key)
			if used.discard(key, node); len(t.changed) > store.MaxTransactionItems-5 {
				return false
			}
		}
		return next == ""
	case copying:
		x, _ := t.transfer(c.ID)
		return x.Phase != Executing
	case checking:
		// Bytes can reach the bucket long after their upload has ended, so there is always a last look.
		x, _ := t.transfer(c.ID)
		if _, isDirect := t.Blobs.(direct); (x.Phase == Executing || isDirect) && t.now.Before(x.Started.Add(Lifetime)) {
			t.later(c, t.nextCheck(x))
		}
		return x.Phase != Executing || t.now.Before(x.Started.Add(Lifetime))
	}
	return true
}

// check ends an upload whose bytes have landed, whose node has gone or whose time is up, and removes its blob unless a node has it.
func (s *Space) check(ctx context.Context, id string) error {
	if _, err := s.notice(ctx, id); err != nil && !vos.Missing(err) {
		return err
	}
	var x Transfer
	var node Node
	err := s.view(ctx, func(t *txn) error {
		if x, _ = t.transfer(id); x.Phase == Executing {
			node, _ = get[Node](t, x.Node)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case x.Phase != Executing:
		return s.collect(ctx, id)
	case node.Upload != id:
		return s.giveUp(ctx, id, Failed, vos.TransferFailed.New("its node was deleted"))
	case !s.Now().Before(x.Started.Add(Lifetime)):
		return s.giveUp(ctx, id, Failed, vos.TransferFailed.New("its bytes did not arrive within a day"))
	}
	return nil
}
