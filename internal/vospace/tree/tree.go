// Package tree is the planner's own storage: a tree of nodes for each user, with the nodes in the
// store and their bytes in blobs. Package vospace serves it as IVOA VOSpace 2.1.
//
// The obvious design keeps each file as a blob under its path. Moving or copying a folder would then
// rewrite every blob under it, which no single function call has time for, and a crash would leave half.
//
// Here a node is an item in its container's partition, and names its blob. So a move is one write
// whatever it moves, a copy only counts one more use of each blob, and a deletion unlinks one node.
// What is left to do after a write is stored in that write, as a chore. Whoever wrote it tries it at
// once, and the sweep finishes it.
//
//	partition               sort            value
//	node/<container>        <name>          a Node
//	usage/<owner>/<stripe>  -               one part of what the owner's nodes take; see usage.go
//	content/<id>            -               how many nodes have that blob
//	transfer/<id>           -               a Transfer
//	chores                  <time>/<id>     a chore
package tree

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/moby/locker"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
)

// Space is the storage of all users. Any number of them may share one store.
type Space struct {
	Store store.Store
	// Blobs may be nil where nodes are only looked at.
	Blobs blob.Store
	Clock func() time.Time

	// receiving lets one upload's bytes arrive only once at a time.
	receiving locker.Locker
}

// User is someone who uses the space.
type User struct {
	Owner string
	// Quota is how many bytes their area may take.
	Quota int64
	// Within, if it is not nil, confines them to these nodes, what is under them, and the way there.
	Within []vos.Path
}

// Area returns the path of the user's own container.
func (u User) Area() vos.Path { return vos.Path{identity.Area(u.Owner)} }

// Resolve returns a path with the user's area by its name, or refuses one that is not theirs.
func (u User) Resolve(p vos.Path) (vos.Path, error) {
	area := u.Area()
	if len(p) == 0 {
		return p, nil
	} else if p[0] != area[0] && p[0] != document.Home && p[0] != u.Owner {
		return nil, vos.PermissionDenied.New("%s is outside your area, which is %s", fault.Quote(p.String()), area)
	}
	p = slices.Concat(area, p[1:])
	related := func(scope vos.Path) bool {
		return len(scope) > 0 && (p[1:].Within(scope[1:]) || scope[1:].Within(p[1:]))
	}
	if u.Within != nil && !slices.ContainsFunc(u.Within, related) {
		return nil, vos.PermissionDenied.New("%s is not part of the job's storage", fault.Quote(p.String()))
	}
	return p, nil
}

// Now returns the time, as records keep it.
func (s *Space) Now() time.Time { return s.Clock().UTC().Truncate(time.Millisecond) }

func newID() string {
	id := make([]byte, 16)
	_, _ = rand.Read(id) // it cannot fail
	return hex.EncodeToString(id)
}

// only is the sort key of an item that has its partition to itself.
const only = "-"

// txn gathers one atomic write. It reads each item once, sees its own changes, and writes each under
// the version that it read. A failure to read sticks, so that rules need not check after each step.
type txn struct {
	*Space
	ctx     context.Context
	now     time.Time
	items   map[store.Key]store.Item
	changed []store.Key
	err     error
	// chores are those of this write that are due at once.
	chores []store.Key
}

func (s *Space) begin(ctx context.Context) *txn {
	return &txn{Space: s, ctx: ctx, now: s.Now(), items: map[store.Key]store.Item{}}
}

// fetch reads, in one round trip, those of the items that it has not read.
func (t *txn) fetch(keys ...store.Key) {
	var unread []store.Key
	for _, key := range keys {
		if _, read := t.items[key]; !read && !slices.Contains(unread, key) {
			unread = append(unread, key)
		}
	}
	if len(unread) == 0 || t.err != nil {
		return
	}
	var items []store.Item
	items, t.err = t.Store.Get(t.ctx, unread...)
	for _, item := range items {
		t.items[item.Key] = item
	}
}

func get[T any](t *txn, key store.Key) (record T, found bool) {
	t.fetch(key)
	item := t.items[key]
	if found = len(item.Value) > 0; found {
		item.Version = 1 // it may be one that this write adds
		t.err = errors.Join(t.err, store.Decode(item, &record))
	}
	return record, found
}

// put writes an item that has been read, or one whose key is new.
func (t *txn) put(key store.Key, record any, expires time.Time) {
	value, err := store.Encode(record)
	t.err = errors.Join(t.err, err)
	t.set(store.Item{Key: key, Version: t.items[key].Version, Value: value, Expires: expires})
}

func (t *txn) delete(key store.Key) { t.set(store.Item{Key: key, Version: t.items[key].Version}) }

func (t *txn) set(item store.Item) {
	if t.items[item.Key] = item; !slices.Contains(t.changed, item.Key) {
		t.changed = append(t.changed, item.Key)
	}
}

func (t *txn) changes() (all []store.Change) {
	for _, key := range t.changed {
		if item := t.items[key]; item.Value != nil {
			all = append(all, store.Put(item))
		} else if item.Version > 0 {
			all = append(all, store.Delete(key, item.Version))
		}
	}
	return all
}

// view runs rules that change nothing.
func (s *Space) view(ctx context.Context, rules func(*txn) error) error {
	t := s.begin(ctx)
	if err := rules(t); t.err == nil {
		return err
	}
	return t.err
}

// commit runs rules and stores their changes, again and again while someone else gets in between.
// It returns the chores that the write left for now.
func (s *Space) commit(ctx context.Context, rules func(*txn) error) (chores []store.Key, _ error) {
	err := store.RetryOnConflict(ctx, func() error {
		t := s.begin(ctx)
		if err := rules(t); t.err != nil {
			return t.err
		} else if err != nil || len(t.changed) == 0 {
			return err
		}
		chores = t.chores
		return s.Store.Write(ctx, t.changes()...)
	})
	return chores, err
}

// update is commit, followed by a brief try at those chores.
func (s *Space) update(ctx context.Context, rules func(*txn) error) error {
	chores, err := s.commit(ctx, rules)
	if err == nil && s.Blobs != nil {
		_ = s.work(ctx, chores, brief) // the sweep does what is left, and tells of failures
	}
	return err
}
