package background

import (
	"context"
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/store"
)

// Owner is the user for whom work is done, as they were proved when they asked for it.
type Owner struct {
	Issuer  string        `json:"issuer,omitempty"`
	Subject string        `json:"subject"`
	Groups  []string      `json:"groups,omitempty"`
	Method  document.Type `json:"method,omitempty"`
}

// Identity returns the one to act under.
func (o Owner) Identity() identity.Identity {
	return identity.Identity{Issuer: o.Issuer, Subject: o.Subject, Groups: o.Groups, Method: o.Method, Mode: document.Implicit}
}

// Record is a pipe, a stage or a workflow.
type Record[T any] struct {
	Ident   string    `json:"ident"`
	Owner   Owner     `json:"owner"`
	Created time.Time `json:"created"`
	// A Live one counts towards its owner's limit. One that is Gone has been deleted, and waits for a pass to clear it away.
	Live bool `json:"live,omitempty"`
	Gone bool `json:"gone,omitempty"`
	Body T    `json:"body"`

	version int64
	wasLive bool
}

// Shelf keeps the records of one kind.
type Shelf[T any] struct {
	*Queue
	Kind string
	// Most is how many live ones a user may have.
	Most int
}

const head, liveCount = "-", "live"

// Topic returns that of a record, which is also the name of its partition.
func (s Shelf[T]) Topic(ident string) string { return s.Kind + "/" + ident }

// Key returns that of one of a record's own items.
func (s Shelf[T]) Key(ident, sort string) store.Key {
	return store.Key{Partition: s.Topic(ident), Sort: sort}
}

func (s Shelf[T]) list(user string) string { return s.Kind + "s/" + user }

func (s Shelf[T]) listKey(r *Record[T]) store.Key {
	return store.Key{Partition: s.list(r.Owner.Identity().User()), Sort: fmt.Sprintf("%015d/%s", 1e14-r.Created.UnixMilli(), r.Ident)}
}

// New returns a live record that is not yet stored.
func (s Shelf[T]) New(who identity.Identity, body T) *Record[T] {
	return &Record[T]{
		Ident: strings.ToLower(rand.Text()), Owner: Owner{who.Issuer, who.Subject, who.Groups, who.Method},
		Created: s.Clock().UTC().Truncate(time.Millisecond), Live: true, Body: body,
	}
}

// Load returns a record even if it is gone, or nil if there is none.
func (s Shelf[T]) Load(ctx context.Context, ident string) (*Record[T], error) {
	if !document.IsIdent(ident) {
		return nil, nil
	}
	items, err := s.Store.Get(ctx, s.Key(ident, head))
	if err != nil || items[0].Version == 0 {
		return nil, err
	}
	return decode[T](items[0])
}

func decode[T any](item store.Item) (*Record[T], error) {
	r := &Record[T]{version: item.Version}
	err := store.Decode(item, r)
	r.wasLive = r.Live
	return r, err
}

// Find returns one of a user's records. To them, another's does not exist.
func (s Shelf[T]) Find(ctx context.Context, who identity.Identity, ident string) (*Record[T], error) {
	r, err := s.Load(ctx, ident)
	if err == nil && (r == nil || r.Gone || r.Owner.Identity().User() != who.User()) {
		return nil, fault.New(fault.NotFound, "there is no %s %s", s.Kind, fault.Quote(ident))
	}
	return r, err
}

// Unseal reads into v one of a record's own items that was sealed for its Topic.
func (s Shelf[T]) Unseal(ctx context.Context, box *seal.Box, ident, sort string, v any) error {
	items, err := s.Store.Get(ctx, s.Key(ident, sort))
	if err != nil {
		return err
	}
	var sealed []byte
	if err := store.Decode(items[0], &sealed); err != nil {
		return err
	}
	return box.Open(ctx, s.Topic(ident), sealed, v)
}

// Save stores a record that nobody has changed since it was read, in one write with other changes. Or else it returns store.ErrConflict.
func (s Shelf[T]) Save(ctx context.Context, r *Record[T], with ...store.Change) error {
	return s.write(ctx, r, with, func(changes []store.Change) error {
		defer s.Notifier.Notify(s.Topic(r.Ident))
		return s.Store.Write(ctx, changes...)
	})
}

// Submit is Save for a change that needs a pass.
func (s Shelf[T]) Submit(ctx context.Context, r *Record[T], with ...store.Change) error {
	return s.write(ctx, r, with, func(changes []store.Change) error { return s.Mark(ctx, s.Topic(r.Ident), changes...) })
}

func (s Shelf[T]) write(ctx context.Context, r *Record[T], with []store.Change, commit func([]store.Change) error) error {
	changes := append([]store.Change{store.PutRecord(store.Item{Key: s.Key(r.Ident, head), Version: r.version}, r)}, with...)
	if r.version == 0 {
		changes = append(changes, store.Put(store.Item{Key: s.listKey(r)}))
	}
	if r.Live != r.wasLive {
		counted, err := s.count(ctx, r)
		if changes = append(changes, counted); err != nil {
			return err
		}
	}
	if err := commit(changes); err != nil {
		return err
	}
	r.version, r.wasLive = r.version+1, r.Live
	return nil
}

func (s Shelf[T]) count(ctx context.Context, r *Record[T]) (store.Change, error) {
	items, err := s.Store.Get(ctx, store.Key{Partition: s.listKey(r).Partition, Sort: liveCount})
	if err != nil {
		return store.Change{}, err
	}
	var live int
	switch err := store.Decode(items[0], &live); {
	case err != nil || !r.Live:
		return store.PutRecord(items[0], live-1), err
	case live >= s.Most:
		return store.Change{}, fault.New(fault.OverQuota, "the limit is %d %ss at one time for one user; end or delete one of yours", s.Most, s.Kind)
	}
	return store.PutRecord(items[0], live+1), nil
}

// Change applies edit to one of a user's records, and asks for a pass.
func (s Shelf[T]) Change(ctx context.Context, who identity.Identity, ident string, edit func(*Record[T]) error) (r *Record[T], _ error) {
	err := store.RetryOnConflict(ctx, func() (err error) {
		if r, err = s.Find(ctx, who, ident); err != nil {
			return err
		} else if err := edit(r); err != nil {
			return err
		}
		return s.Submit(ctx, r)
	})
	return r, err
}

// Update is how a pass stores what it has done: it applies edit to the record as it is by now.
func (s Shelf[T]) Update(ctx context.Context, ident string, edit func(*Record[T]) []store.Change) (r *Record[T], _ error) {
	err := store.RetryOnConflict(ctx, func() (err error) {
		if r, err = s.Load(ctx, ident); err != nil {
			return err
		} else if r == nil {
			return fmt.Errorf("%s has been cleared away", s.Topic(ident))
		}
		return s.Save(ctx, r, edit(r)...)
	})
	return r, err
}

// Delete makes one of a user's records gone.
func (s Shelf[T]) Delete(ctx context.Context, who identity.Identity, ident string) error {
	_, err := s.Change(ctx, who, ident, func(r *Record[T]) error { r.Gone, r.Live = true, false; return nil })
	return err
}

// Clear removes a record that is not live, after its own items.
func (s Shelf[T]) Clear(ctx context.Context, r *Record[T]) error {
	for q := (store.Query{Partition: s.Topic(r.Ident), After: head, Limit: store.MaxTransactionItems}); q.After != ""; {
		page, err := s.Store.Query(ctx, q)
		var deletions []store.Change
		for _, item := range page.Items {
			deletions = append(deletions, store.Delete(item.Key, store.AnyVersion))
		}
		if q.After = page.Next; deletions != nil {
			err = s.Store.Write(ctx, deletions...)
		}
		if err != nil {
			return err
		}
	}
	return s.Store.Write(ctx, store.Delete(s.Key(r.Ident, head), store.AnyVersion), store.Delete(s.listKey(r), store.AnyVersion))
}

var pagePattern = regexp.MustCompile(`^(\d{15}/` + document.IdentPattern + `)?$`)

// List returns one page of a user's records, newest first, and what to pass as after for the next.
func (s Shelf[T]) List(ctx context.Context, who identity.Identity, after string, limit int) (all []*Record[T], next string, _ error) {
	if !pagePattern.MatchString(after) {
		return nil, "", fault.New(fault.Invalid, "page must be from a list's next link")
	}
	page, err := s.Store.Query(ctx, store.Query{Partition: s.list(who.User()), After: after, Before: liveCount, Limit: limit})
	if err != nil || len(page.Items) == 0 {
		return nil, page.Next, err
	}
	var keys []store.Key
	for _, item := range page.Items {
		_, ident, _ := strings.Cut(item.Sort, "/")
		keys = append(keys, s.Key(ident, head))
	}
	items, err := s.Store.Get(ctx, keys...)
	for _, item := range items {
		if r, err := decode[T](item); err != nil {
			return nil, "", err
		} else if r.version > 0 && !r.Gone {
			all = append(all, r)
		}
	}
	return all, page.Next, err
}
