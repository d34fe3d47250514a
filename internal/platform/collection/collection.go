// Package collection stores users' records of one kind, such as pipes, stages or workflows. It lists them for
// their owner, limits how many each owner has, and enqueues a background task when a record needs work.
//
//	partition        sort                    value
//	<kind>/<ident>   -                       a Record. The kind may keep more items in this partition
//	<kind>s/<owner>  <newest first>/<ident>  nothing: one entry of the owner's list
//	<kind>s/<owner>  live                    how many of the owner's records have Record.Live set
package collection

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
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
)

// The partitions of the background.Queue that all collections share. "errands" is only the stored name for its tasks.
const (
	QueuePartition         = "errands"
	DeferredQueuePartition = QueuePartition + background.DeferredSuffix
)

// RecordPrefix returns the start of the names of the partitions that hold the records of a kind.
func RecordPrefix(kind string) string {
	return kind + "/"
}

// ListPrefix returns the start of the names of the partitions that hold the owners' lists for a kind.
func ListPrefix(kind string) string {
	return kind + "s/"
}

const (
	// recordSortKey is the sort key of the Record in its own partition. Any other item there must sort after it.
	recordSortKey    = "-"
	liveCountSortKey = "live"
	// endOfTime is the time, in Unix milliseconds, from which the keys of a list count back. It is part of the stored format.
	endOfTime = 1e14
)

// Collection keeps the records of one kind. Their bodies have the type T.
type Collection[T any] struct {
	// Queue runs the records' tasks. The collection also uses the queue's store, clock and notifier.
	*background.Queue
	// Kind is a singular noun. It appears in keys, in the names of tasks, and in messages to users.
	Kind string
	// MaxLive is how many records with Record.Live set one user may have.
	MaxLive int
}

// TaskName returns the name of a record's task. The name is also the record's partition, and the record's key in the notifier.
func (c Collection[T]) TaskName(ident string) string {
	return RecordPrefix(c.Kind) + ident
}

// Key returns the key of an item in a record's partition.
func (c Collection[T]) Key(ident, sort string) store.Key {
	return store.Key{Partition: c.TaskName(ident), Sort: sort}
}

func (c Collection[T]) listPartition(user string) string {
	return ListPrefix(c.Kind) + user
}

func (c Collection[T]) listKey(record *Record[T]) store.Key {
	return store.Key{
		Partition: c.listPartition(record.user()),
		Sort:      store.NewestFirst(record.Created, endOfTime) + "/" + record.Ident,
	}
}

// New returns a live record that is not stored yet.
func (c Collection[T]) New(who identity.Identity, body T) *Record[T] {
	return &Record[T]{
		Ident:   strings.ToLower(rand.Text()),
		Owner:   Owner{Issuer: who.Issuer, Subject: who.Subject, Groups: who.Groups, Method: who.Method},
		Created: c.Clock().UTC().Truncate(time.Millisecond),
		Live:    true,
		Body:    body,
	}
}

// Load returns any user's record, even a deleted one. It returns nil if there is no such record.
func (c Collection[T]) Load(ctx context.Context, ident string) (*Record[T], error) {
	if !document.IsIdent(ident) {
		return nil, nil
	}
	items, err := c.Store.Get(ctx, c.Key(ident, recordSortKey))
	if err != nil {
		return nil, fmt.Errorf("load %s %s: %w", c.Kind, ident, err)
	}
	return decodeRecord[T](items[0])
}

// Find returns one of a user's records. It reports a deleted record, and another user's record, as not found.
func (c Collection[T]) Find(ctx context.Context, who identity.Identity, ident string) (*Record[T], error) {
	record, err := c.Load(ctx, ident)
	if err != nil {
		return nil, err
	}
	if record == nil || record.Deleted || record.user() != who.User() {
		return nil, fault.New(fault.NotFound, "there is no %s %s", c.Kind, fault.Quote(ident))
	}
	return record, nil
}

// Unseal decrypts an item of a record's partition into value. The item must have been sealed with TaskName as its purpose.
func (c Collection[T]) Unseal(ctx context.Context, box *seal.Box, ident, sort string, value any) error {
	items, err := c.Store.Get(ctx, c.Key(ident, sort))
	if err != nil {
		return fmt.Errorf("load the secrets of %s %s: %w", c.Kind, ident, err)
	}
	var sealed []byte
	if err := store.Decode(items[0], &sealed); err != nil {
		return err
	}
	return box.Open(ctx, c.TaskName(ident), sealed, value)
}

// pagePattern matches the sort key of an entry in an owner's list, and the empty string that asks for the first page.
// The 15 digits are the record's time of creation, as store.NewestFirst writes it.
var pagePattern = regexp.MustCompile(`^(\d{15}/` + document.IdentPattern + `)?$`)

// List returns one page of a user's records, newest first. To get the following page, pass next as after.
func (c Collection[T]) List(
	ctx context.Context, who identity.Identity, after string, limit int,
) (records []*Record[T], next string, err error) {
	if !pagePattern.MatchString(after) {
		return nil, "", fault.New(fault.Invalid, "page must be from a list's next link")
	}

	// The list's entries begin with digits, so they all sort before the count of live records.
	query := store.Query{Partition: c.listPartition(who.User()), After: after, Before: liveCountSortKey, Limit: limit}
	page, err := c.Store.Query(ctx, query)
	if err != nil {
		return nil, "", fmt.Errorf("list a user's %ss: %w", c.Kind, err)
	}
	records, err = c.loadListed(ctx, page.Items)
	if err != nil {
		return nil, "", err
	}
	return records, page.Next, nil
}

// loadListed loads the record for each entry of an owner's list. It leaves out records that are deleted or missing.
func (c Collection[T]) loadListed(ctx context.Context, entries []store.Item) ([]*Record[T], error) {
	if len(entries) == 0 {
		return nil, nil
	}

	var keys []store.Key
	for _, entry := range entries {
		_, ident, _ := strings.Cut(entry.Sort, "/")
		keys = append(keys, c.Key(ident, recordSortKey))
	}
	items, err := c.Store.Get(ctx, keys...)
	if err != nil {
		return nil, fmt.Errorf("load a user's %ss: %w", c.Kind, err)
	}

	var records []*Record[T]
	for _, item := range items {
		record, err := decodeRecord[T](item)
		if err != nil {
			return nil, err
		}
		if record != nil && !record.Deleted {
			records = append(records, record)
		}
	}
	return records, nil
}
