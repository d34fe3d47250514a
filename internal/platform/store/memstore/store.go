// Package memstore is a store in memory. It needs no disk, so it is fast enough for a simulation of a million jobs.
// It passes the same conformance suite as the real stores.
package memstore

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// followInterval is how often Follow checks for announced writes.
const followInterval = time.Millisecond

// Store implements store.Store and store.Feed. The zero Store is empty and ready to use.
type Store struct {
	mutex sync.Mutex
	// partitions holds the items of each partition, in the order of their sort keys.
	partitions map[string][]store.Item
	// announced is the feed: the key of each write of an item with Announce set, until TakeAnnounced returns it.
	announced []store.Key
}

// search returns the position that the key has, or would have, in its partition.
func (s *Store) search(key store.Key) (index int, found bool) {
	return slices.BinarySearchFunc(s.partitions[key.Partition], key.Sort, func(item store.Item, sort string) int {
		return strings.Compare(item.Sort, sort)
	})
}

func (s *Store) item(key store.Key) store.Item {
	index, found := s.search(key)
	if !found {
		return store.Item{Key: key}
	}
	return s.partitions[key.Partition][index]
}

// Get implements store.Store. The values that it returns are not copies, so the caller must not change their bytes.
func (s *Store) Get(_ context.Context, keys ...store.Key) ([]store.Item, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	items := make([]store.Item, len(keys))
	for i, key := range keys {
		items[i] = s.item(key)
	}
	return items, nil
}

// Query implements store.Store.
func (s *Store) Query(_ context.Context, query store.Query) (store.Page, error) {
	if query.Limit <= 0 {
		return store.Page{}, errors.New("a query needs a limit")
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()

	// No key contains a NUL, so this finds the first key after query.After.
	first, _ := s.search(store.Key{Partition: query.Partition, Sort: query.After + "\x00"})
	var page store.Page
	pageBytes := 0
	for _, item := range s.partitions[query.Partition][first:] {
		if query.Before != "" && item.Sort >= query.Before {
			break
		}
		if len(page.Items) == query.Limit || pageBytes >= store.FullPageBytes {
			page.Next = page.Items[len(page.Items)-1].Sort
			break
		}
		page.Items = append(page.Items, item)
		pageBytes += len(item.Value)
	}
	return page, nil
}

// Write implements store.Store.
func (s *Store) Write(_ context.Context, changes ...store.Change) error {
	if err := store.Check(changes...); err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()

	for _, change := range changes {
		if change.Version != store.AnyVersion && change.Version != s.item(change.Key).Version {
			return store.ErrConflict
		}
	}
	for _, change := range changes {
		if change.Delete {
			s.remove(change.Key)
		} else {
			s.put(change.Item)
		}
	}
	return nil
}

// put stores the next version of an item.
func (s *Store) put(item store.Item) {
	item.Version++
	item.Value = bytes.Clone(item.Value)
	item.Expires = item.Expires.Truncate(time.Second).UTC()

	if s.partitions == nil {
		s.partitions = map[string][]store.Item{}
	}
	index, found := s.search(item.Key)
	if found {
		s.partitions[item.Partition][index] = item
	} else {
		s.partitions[item.Partition] = slices.Insert(s.partitions[item.Partition], index, item)
	}

	if item.Announce {
		s.announced = append(s.announced, item.Key)
	}
}

func (s *Store) remove(key store.Key) {
	if index, found := s.search(key); found {
		s.partitions[key.Partition] = slices.Delete(s.partitions[key.Partition], index, index+1)
	}
	if len(s.partitions[key.Partition]) == 0 {
		delete(s.partitions, key.Partition)
	}
}

// Insert implements store.Store.
func (s *Store) Insert(ctx context.Context, item store.Item) error {
	item.Version = 0
	return s.Write(ctx, store.Put(item))
}

// TakeAnnounced returns the keys that are on the feed, and removes them from it.
func (s *Store) TakeAnnounced() []store.Key {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	keys := s.announced
	s.announced = nil
	return keys
}

// Follow implements store.Feed.
func (s *Store) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	var unhandled []store.Key
	for ctx.Err() == nil {
		unhandled = append(unhandled, s.TakeAnnounced()...)
		if len(unhandled) > 0 {
			if err := handle(ctx, unhandled); err == nil {
				unhandled = nil
			}
		}
		time.Sleep(followInterval)
	}
	return nil
}

// Expire deletes the items that expire before the given time.
func (s *Store) Expire(before time.Time) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	for partition, items := range s.partitions {
		s.partitions[partition] = slices.DeleteFunc(items, func(item store.Item) bool {
			return !item.Expires.IsZero() && item.Expires.Before(before)
		})
	}
}

// All returns every item, ordered by partition and then by sort key.
func (s *Store) All() []store.Item {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	var all []store.Item
	for _, partition := range slices.Sorted(maps.Keys(s.partitions)) {
		all = append(all, s.partitions[partition]...)
	}
	return all
}
