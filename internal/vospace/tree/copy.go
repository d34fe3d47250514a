package tree

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// A copy is built in no container, a page of children in each write, and is then put in its place. Each
// write also stores how far the copy has come, so anyone can take it up, and nobody sees a part of it.

// branch is a container whose children after After are still to be copied.
type branch struct {
	From  string `json:"from"`
	To    string `json:"to"`
	After string `json:"after,omitempty"`
}

// page is how many children one write handles. Each may bring two more items, and the stripes must fit too.
const page = 25

// children reads some of a container's into the transaction.
func (t *txn) children(container, after string) (keys []store.Key, next string) {
	found, err := t.Store.Query(t.ctx, store.Query{Partition: childKey(container, "").Partition, After: after, Limit: page})
	t.err = errors.Join(t.err, err)
	var contents []store.Key
	for _, item := range found.Items {
		t.items[item.Key], keys = item, append(keys, item.Key)
		if node, _ := get[Node](t, item.Key); node.Content != "" {
			contents = append(contents, contentKey(node.Content))
		}
	}
	t.fetch(contents...)
	return keys, found.Next
}

// firstChild returns the zero key if the container is empty.
func (t *txn) firstChild(container string) store.Key {
	found, err := t.Store.Query(t.ctx, store.Query{Partition: childKey(container, "").Partition, Limit: 1})
	if t.err = errors.Join(t.err, err); len(found.Items) == 0 {
		return store.Key{}
	}
	return found.Items[0].Key
}

// clone returns a new node like another, and charges for it. ok is false for one that has no bytes yet, or no longer.
func (u usage) clone(x *Transfer, source Node) (node Node, ok bool, _ error) {
	if source.Fresh || !u.share(source.Content, 1) {
		return node, false, nil
	}
	node = source
	if node.Upload, node.Created = "", u.now; node.Type == vos.Container {
		node.ID = newID()
		x.Unfinished = append(x.Unfinished, branch{From: source.ID, To: node.ID})
	}
	return node, true, u.charge(node.weight(), x.Quota)
}

func (t *txn) beginCopy(u User, x *Transfer) error {
	used := t.lock(u.Owner, x.ID)
	source, err := t.findToChange(u, x.Target)
	if err != nil {
		return err
	}
	if x.Destination.Name() == vos.Null {
		t.end(x, Completed, nil)
		return nil
	}
	destination, err := t.destination(u, source, x.Destination)
	if err != nil {
		return err
	}
	node, ok, err := used.clone(x, source.node)
	if !ok {
		return vos.NodeBusy.New("%s is being uploaded", source.path)
	}
	if node.Type == vos.Container {
		x.First = t.firstChild(source.node.ID)
	}
	x.Clone, x.Destination, x.Phase = &node, destination.path, Executing
	t.putTransfer(*x)
	t.later(chore{Kind: copying, ID: x.ID}, t.now)
	return err
}

// copyOn works on a copy until it has ended, or until the time is up.
func (s *Space) copyOn(ctx context.Context, id string, until time.Time) error {
	for running := true; running && time.Now().Before(until); {
		_, err := s.commit(ctx, func(t *txn) error {
			x, err := t.transfer(id)
			if running = err == nil && x.Phase == Executing; !running {
				return nil
			} else if len(x.Unfinished) == 0 {
				return t.finishCopy(&x)
			}
			return t.copyPage(&x)
		})
		if errors.As(err, new(*vos.Fault)) {
			return s.giveUp(ctx, id, Failed, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (t *txn) copyPage(x *Transfer) error {
	used, last := t.lock(x.Owner, x.ID), len(x.Unfinished)-1
	b := x.Unfinished[last]
	keys, next := t.children(b.From, b.After)
	if x.Unfinished[last].After = next; next == "" {
		x.Unfinished = slices.Delete(x.Unfinished, last, last+1)
	}
	for _, key := range keys {
		source, _ := get[Node](t, key)
		if node, ok, err := used.clone(x, source); err != nil {
			return err
		} else if ok {
			t.putNode(childKey(b.To, key.Sort), node)
		} else if !source.Fresh {
			return store.ErrConflict // it was replaced as we read it
		}
	}
	t.putTransfer(*x)
	return nil
}

func (t *txn) finishCopy(x *Transfer) error {
	t.lock(x.Owner, x.Destination.Name())
	if t.emptiedMeanwhile(x) {
		return vos.NodeNotFound.New("%s was deleted while it was being copied", x.Target)
	}
	at, err := t.locate(x.user(), x.Destination)
	if err != nil {
		return err
	} else if at.exists {
		return vos.DuplicateNode.New("%s exists already", at.path)
	}
	t.putNode(at.key, *x.Clone)
	x.Clone = nil
	t.end(x, Completed, nil)
	return nil
}

// emptiedMeanwhile tells a source that was deleted, of which the copy may have only a part, from one that was moved or merely changed.
func (t *txn) emptiedMeanwhile(x *Transfer) bool {
	if x.First == (store.Key{}) {
		return false
	}
	_, intact := get[Node](t, x.First)
	at, err := t.find(x.user(), x.Target)
	return !intact && (err != nil || childKey(at.node.ID, x.First.Sort) != x.First)
}

// dropCopy undoes what a copy has made so far.
func (t *txn) dropCopy(x *Transfer) {
	t.lock(x.Owner, x.ID).discard(childKey(x.ID, only), *x.Clone) // which is no item's key
	x.Clone, x.Unfinished = nil, nil
}
