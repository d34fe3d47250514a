// Package store is the port to the database: items under two-part keys, with conditional writes and range queries.
//
// It offers nothing that DynamoDB lacks, and every adapter enforces DynamoDB's limits, so code that works on one adapter
// works on all of them. The package also has what most users of a store need: the encoding of records, sort keys for
// times, and retries after a conflict.
package store

import (
	"context"
	"errors"
	"time"
)

// Errors that callers act on. After any other error, a write may or may not have happened.
var (
	// ErrConflict means that an item did not have the expected version, and that nothing was written.
	ErrConflict = errors.New("an item was changed by someone else")
	// ErrLimit means that a write is malformed or exceeds a limit, and that nothing was written.
	ErrLimit = errors.New("past a limit of the store")
)

// Key names an item. Both parts are UTF-8 text that is not empty and has no NUL.
type Key struct {
	// Partition names a group of items that can be queried together.
	Partition string
	// Sort names the item within its partition, and sets its order there.
	Sort string
}

// Item is one stored value.
type Item struct {
	Key
	// Version is 1 for a new item and goes up by one with each write. It is 0 for an item that does not exist.
	Version int64
	Value   []byte
	// Expires, if set, is when the store may delete the item. The store drops any fraction of a second.
	// The item may stay readable for days after that time.
	Expires time.Time
	// Announce puts each write of the item on the Feed.
	Announce bool
}

// Change is one part of an atomic write.
type Change struct {
	// Item is what to write. Its Version is a condition: the stored item must have that version.
	Item
	// Delete removes the item instead of writing it.
	Delete bool
}

// AnyVersion makes Delete remove an item whatever its version, and whether or not it exists.
const AnyVersion = -1

// Put returns the change that writes item, provided that the stored item still has item.Version.
func Put(item Item) Change {
	return Change{Item: item}
}

// Delete returns the change that removes an item, provided that it has this version.
func Delete(key Key, version int64) Change {
	return Change{Item: Item{Key: key, Version: version}, Delete: true}
}

// Query asks for the items of one partition, in the byte order of their sort keys.
type Query struct {
	Partition string
	// After and Before are exclusive bounds on the sort key. An empty string means no bound.
	After, Before string
	// Limit is the most items that one page may hold. It must be positive.
	Limit int
}

// Page is one page of a query's results. A page may be short, or even empty, and still not be the last.
type Page struct {
	Items []Item
	// Next is the Query.After that gives the following page. It is empty on the last page.
	Next string
}

// Store is a database. Every read sees every write that returned before the read began.
type Store interface {
	// Get returns one item for each key, in the order of the keys. An item that does not exist has only its Key set.
	// The items may be read at different instants. If they must be consistent, rely on the version conditions of a later Write.
	Get(ctx context.Context, keys ...Key) ([]Item, error)
	// Query returns one page of the items that match.
	Query(ctx context.Context, q Query) (Page, error)
	// Write makes all of the changes or none. They are durable when it returns.
	Write(ctx context.Context, changes ...Change) error
	// Insert is a faster way to add an item whose key is random, and which is read only by Get.
	// It may return before the item is durable, so a crash can lose the last few inserts.
	Insert(ctx context.Context, item Item) error
}

// Feed reports the writes of items that have Announce set.
type Feed interface {
	// Follow calls handle with the keys of announced writes, each at least once, until ctx ends.
	// It continues from where the last follower stopped. If handle returns an error, Follow calls it with the same keys again.
	Follow(ctx context.Context, handle func(context.Context, []Key) error) error
}
