// Package memstore has a store and blobs that need no disk, for a simulation of a million jobs. Each passes its port's conformance suite.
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

// Store implements store.Store and store.Feed. The zero Store is empty.
type Store struct {
	mutex sync.Mutex
	// partitions have their items in order.
	partitions map[string][]store.Item
	announced  []store.Key
}

func (s *Store) find(key store.Key) (int, bool) {
	return slices.BinarySearchFunc(s.partitions[key.Partition], key.Sort, func(item store.Item, sort string) int { return strings.Compare(item.Sort, sort) })
}

func (s *Store) item(key store.Key) store.Item {
	if i, found := s.find(key); found {
		return s.partitions[key.Partition][i]
	}
	return store.Item{Key: key}
}

// Get implements store.Store. Nobody may change the values that it returns.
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
func (s *Store) Query(_ context.Context, q store.Query) (page store.Page, _ error) {
	if q.Limit <= 0 {
		return page, errors.New("a query needs a limit")
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	first, _ := s.find(store.Key{Partition: q.Partition, Sort: q.After + "\x00"})
	size := 0
	for _, item := range s.partitions[q.Partition][first:] {
		if q.Before != "" && item.Sort >= q.Before {
			break
		} else if len(page.Items) == q.Limit || size >= 1<<20 {
			page.Next = page.Items[len(page.Items)-1].Sort
			break
		}
		page.Items, size = append(page.Items, item), size+len(item.Value)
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
	if slices.ContainsFunc(changes, func(c store.Change) bool { return c.Version != store.AnyVersion && c.Version != s.item(c.Key).Version }) {
		return store.ErrConflict
	}
	if s.partitions == nil {
		s.partitions = map[string][]store.Item{}
	}
	for _, c := range changes {
		items := s.partitions[c.Partition]
		i, found := s.find(c.Key)
		if found {
			items = slices.Delete(items, i, i+1)
		}
		if !c.Delete {
			c.Version, c.Value, c.Expires = c.Version+1, bytes.Clone(c.Value), c.Expires.Truncate(time.Second).UTC()
			if items = slices.Insert(items, i, c.Item); c.Announce {
				s.announced = append(s.announced, c.Key)
			}
		}
		if s.partitions[c.Partition] = items; len(items) == 0 {
			delete(s.partitions, c.Partition)
		}
	}
	return nil
}

// Insert implements store.Store.
func (s *Store) Insert(ctx context.Context, item store.Item) error {
	item.Version = 0
	return s.Write(ctx, store.Put(item))
}

// Announced takes the keys off the feed.
func (s *Store) Announced() (keys []store.Key) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	keys, s.announced = s.announced, nil
	return keys
}

// Follow implements store.Feed.
func (s *Store) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	for keys := []store.Key(nil); ctx.Err() == nil; time.Sleep(time.Millisecond) {
		if keys = append(keys, s.Announced()...); len(keys) > 0 && handle(ctx, keys) == nil {
			keys = nil
		}
	}
	return nil
}

// Expire deletes the items whose expiry is before a time.
func (s *Store) Expire(before time.Time) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for partition, items := range s.partitions {
		s.partitions[partition] = slices.DeleteFunc(items, func(item store.Item) bool { return !item.Expires.IsZero() && item.Expires.Before(before) })
	}
}

// All returns every item, in order.
func (s *Store) All() (all []store.Item) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, partition := range slices.Sorted(maps.Keys(s.partitions)) {
		all = append(all, s.partitions[partition]...)
	}
	return all
}
