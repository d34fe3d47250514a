// Package store is the port to the database. It is no wider than DynamoDB, and every
// adapter enforces DynamoDB's limits, so that what works on one works on all.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// Limits of every store.
const (
	MaxItemBytes        = 400<<10 - 256 // keys and value; the rest is for the adapter's own attributes
	MaxTransactionItems = 100
	MaxTransactionBytes = 4<<20 - 256*MaxTransactionItems
	MaxPartitionBytes   = 2048
	MaxSortBytes        = 1024
)

// Errors that callers act on. After any other error from a write, it may or may not have happened.
var (
	// ErrConflict means that a version condition failed, and nothing was written.
	ErrConflict = errors.New("an item was changed by someone else")
	// ErrLimit means that a write is past a limit, and nothing was written.
	ErrLimit = errors.New("past a limit of the store")
)

// Key names an item. Both parts are text that is not empty and has no NUL.
type Key struct {
	Partition, Sort string
}

// Item is one stored value.
type Item struct {
	Key
	// Version is 1 for a new item and goes up by one with each write. It is 0 for an item that does not exist.
	Version int64
	Value   []byte
	// Expires, to the second, lets the store delete the item. It may stay readable for days longer.
	Expires time.Time
	// Announce puts each write of the item on the Feed.
	Announce bool
}

// Change is one part of an atomic write.
type Change struct {
	// Item is what to write. Its Version is the one that must be stored now.
	Item
	Delete bool
}

// AnyVersion deletes an item whatever its version, and whether or not it exists.
const AnyVersion = -1

// Put returns the change that replaces item, provided that it still has item.Version.
func Put(item Item) Change { return Change{Item: item} }

// Delete returns the change that removes an item, provided that it has this version.
func Delete(key Key, version int64) Change {
	return Change{Item: Item{Key: key, Version: version}, Delete: true}
}

// Query asks for the items of one partition in the byte order of their sort keys.
type Query struct {
	Partition string
	// After and Before exclude themselves. Empty is no bound.
	After, Before string
	Limit         int
}

// Page is one page of a query. It may be short, or empty, and still have a next.
type Page struct {
	Items []Item
	// Next is the After of the following page, or empty at the end.
	Next string
}

// Store is a database. Every read sees every write that returned before it.
type Store interface {
	// Get returns the items of the keys, in their order. A missing one has only its Key.
	// The items need not be of one instant; a conditional write makes sure of that.
	Get(ctx context.Context, keys ...Key) ([]Item, error)
	Query(ctx context.Context, q Query) (Page, error)
	// Write makes all of the changes or none. They are durable when it returns.
	Write(ctx context.Context, changes ...Change) error
	// Insert adds an item under a random key that is read only by Get. It may return
	// before the item is durable, so a crash can lose the last few.
	Insert(ctx context.Context, item Item) error
}

// Feed tells of writes to items that ask for it.
type Feed interface {
	// Follow calls handle with the keys of announced writes, each at least once, until ctx ends.
	// It goes on from where the last follower stopped, and repeats a batch that handle fails.
	Follow(ctx context.Context, handle func(context.Context, []Key) error) error
}

// Check refuses changes that are malformed or past a limit. Every adapter calls it before it writes.
func Check(changes ...Change) error {
	if len(changes) > MaxTransactionItems {
		return fmt.Errorf("%w: %d items in one write", ErrLimit, len(changes))
	}
	total := 0
	for i, c := range changes {
		size := len(c.Partition) + len(c.Sort) + len(c.Value)
		total += size
		switch {
		case !keyPart(c.Partition, MaxPartitionBytes) || !keyPart(c.Sort, MaxSortBytes):
			return fmt.Errorf("%w: malformed key %.80q", ErrLimit, c.Key)
		case size > MaxItemBytes, total > MaxTransactionBytes:
			return fmt.Errorf("%w: %d bytes in item %v, and %d in the write", ErrLimit, size, c.Key, total)
		case c.Version < 0 && !c.Delete:
			return fmt.Errorf("%w: a put of %v has no version condition", ErrLimit, c.Key)
		}
		for _, earlier := range changes[:i] {
			if earlier.Key == c.Key {
				return fmt.Errorf("%w: item %v twice in one write", ErrLimit, c.Key)
			}
		}
	}
	return nil
}

func keyPart(text string, limit int) bool {
	return text != "" && len(text) <= limit && utf8.ValidString(text) && !strings.Contains(text, "\x00")
}
