// Package bolt is the store of one machine: a bbolt file, with expiry and a change log.
package bolt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/execplan/execplan/internal/platform/store"
)

// Store implements store.Store and store.Feed.
type Store struct {
	db *bbolt.DB

	// closing guards sending on writes against Close.
	closing sync.RWMutex
	closed  bool
	writes  chan write
	drained chan struct{}

	// unwritten maps the keys of inserts that are still queued to their items.
	unwritten sync.Map

	announced chan struct{}
	followed  atomic.Uint64 // the last entry of the change log that a follower has handled
}

// ErrInUse means that another process has the file open.
var ErrInUse = errors.New("in use by another process")

// Open opens or creates the file.
func Open(path string) (*Store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: 2 * time.Second, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	if err := db.Update(prepare); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	s := &Store{db: db, writes: make(chan write, maxBatch), drained: make(chan struct{}), announced: make(chan struct{}, 1)}
	go s.writeAll()
	return s, nil
}

// InUse reports whether a Store has the file open.
func InUse(path string) bool {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: time.Millisecond})
	if err == nil {
		err = db.Close()
	}
	return errors.Is(err, bolterrors.ErrTimeout)
}

// Close writes what is queued, and closes the file.
func (s *Store) Close() error {
	s.closing.Lock()
	if !s.closed {
		s.closed = true
		close(s.writes)
	}
	s.closing.Unlock()
	<-s.drained
	return s.db.Close()
}

// Get implements store.Store.
func (s *Store) Get(_ context.Context, keys ...store.Key) ([]store.Item, error) {
	items := make([]store.Item, len(keys))
	// The queue comes first: an insert leaves it only once it is in the file.
	for i, key := range keys {
		if item, ok := s.unwritten.Load(key); ok {
			items[i] = item.(store.Item)
		}
	}
	return items, s.db.View(func(tx *bbolt.Tx) error {
		for i, key := range keys {
			if stored := read(tx, key); stored.Version >= items[i].Version {
				items[i] = stored
			}
			items[i].Value = bytes.Clone(items[i].Value)
		}
		return nil
	})
}

// maxPageBytes is where DynamoDB ends a page.
const maxPageBytes = 1 << 20

// Query implements store.Store.
func (s *Store) Query(_ context.Context, q store.Query) (store.Page, error) {
	if q.Limit <= 0 {
		return store.Page{}, errors.New("a query needs a limit")
	}
	var page store.Page
	err := s.db.View(func(tx *bbolt.Tx) error {
		size := 0
		cursor := tx.Bucket(itemsBucket).Cursor()
		// No key holds a NUL, so this is the least key after q.After.
		for k, v := cursor.Seek(encodeKey(store.Key{Partition: q.Partition, Sort: q.After + "\x00"})); k != nil; k, v = cursor.Next() {
			key := decodeKey(k)
			if key.Partition != q.Partition || q.Before != "" && key.Sort >= q.Before {
				break
			}
			if len(page.Items) == q.Limit || size >= maxPageBytes {
				page.Next = page.Items[len(page.Items)-1].Sort
				break
			}
			page.Items, size = append(page.Items, decodeItem(key, bytes.Clone(v))), size+len(k)+len(v)
		}
		return nil
	})
	return page, err
}

// CopyTo writes a file that has the store as it is at one instant. Writes go on meanwhile, unless the file has to grow.
func (s *Store) CopyTo(path string) error {
	return s.db.View(func(tx *bbolt.Tx) error { return tx.CopyFile(path, 0o600) })
}
