// Package bolt is the store of a planner on one machine. It keeps everything in one bbolt file, and adds what bbolt
// lacks: the expiry of items, and a change log that serves as the feed.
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

const (
	fileMode = 0o600
	// lockTimeout is how long Open waits for another process to release the file.
	lockTimeout = 2 * time.Second
)

// Store implements store.Store and store.Feed. All writes go through a queue to one goroutine; see writeLoop.
type Store struct {
	db *bbolt.DB

	// closeMutex guards closed, and keeps Close from closing the queue while a write is being sent on it.
	closeMutex sync.RWMutex
	closed     bool
	queue      chan queuedWrite
	// writerDone is closed when writeLoop has emptied the closed queue.
	writerDone chan struct{}

	// queuedInserts maps the store.Key of each insert that is not yet in the file to its store.Item.
	queuedInserts sync.Map

	// logGrew wakes Follow when the change log has entries to handle.
	logGrew chan struct{}
	// lastHandled is the sequence number of the last entry of the change log that a follower has handled.
	lastHandled atomic.Uint64
}

// ErrInUse means that another process has the file open.
var ErrInUse = errors.New("in use by another process")

// Open opens the store in the file at path, and creates the file if there is none.
func Open(path string) (*Store, error) {
	// The freelist is bbolt's list of unused pages. These options make commits faster: the list is kept in a hash map,
	// and is rebuilt when the file is opened instead of being written with each commit.
	db, err := bbolt.Open(path, fileMode, &bbolt.Options{
		Timeout:        lockTimeout,
		NoFreelistSync: true,
		FreelistType:   bbolt.FreelistMapType,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("open %s: %w", path, ErrInUse)
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	if err := db.Update(prepareFile); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}

	s := &Store{
		db:         db,
		queue:      make(chan queuedWrite, maxBatchSize),
		writerDone: make(chan struct{}),
		logGrew:    make(chan struct{}, 1),
	}
	go s.writeLoop()
	return s, nil
}

// InUse reports whether any Store, in this process or another, has the file open.
func InUse(path string) bool {
	db, err := bbolt.Open(path, fileMode, &bbolt.Options{ReadOnly: true, Timeout: time.Millisecond})
	if err != nil {
		return errors.Is(err, bolterrors.ErrTimeout)
	}
	_ = db.Close() // Nothing was written, so a failure to close loses nothing.
	return false
}

// Close writes what is queued, and closes the file.
func (s *Store) Close() error {
	s.closeMutex.Lock()
	if !s.closed {
		s.closed = true
		close(s.queue)
	}
	s.closeMutex.Unlock()

	<-s.writerDone
	return s.db.Close()
}

// Get implements store.Store.
func (s *Store) Get(_ context.Context, keys ...store.Key) ([]store.Item, error) {
	// An insert leaves queuedInserts only after it is in the file. So reading queuedInserts first, and then the file,
	// cannot miss an insert.
	items := make([]store.Item, len(keys))
	for i, key := range keys {
		if item, found := s.queuedInserts.Load(key); found {
			items[i] = item.(store.Item)
		}
	}

	err := s.db.View(func(tx *bbolt.Tx) error {
		for i, key := range keys {
			// The file's item is used unless a queued insert is newer. If neither exists, both versions are 0, and stored has the key.
			if stored := readItem(tx, key); stored.Version >= items[i].Version {
				items[i] = stored
			}
			items[i].Value = bytes.Clone(items[i].Value)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read from the store: %w", err)
	}
	return items, nil
}

// Query implements store.Store.
func (s *Store) Query(_ context.Context, query store.Query) (store.Page, error) {
	if query.Limit <= 0 {
		return store.Page{}, errors.New("a query needs a limit")
	}

	var page store.Page
	err := s.db.View(func(tx *bbolt.Tx) error {
		page = readPage(tx, query)
		return nil
	})
	if err != nil {
		return store.Page{}, fmt.Errorf("query partition %s: %w", query.Partition, err)
	}
	return page, nil
}

func readPage(tx *bbolt.Tx, query store.Query) store.Page {
	// No key contains a NUL, so this is the smallest possible key after query.After.
	start := encodeKey(store.Key{Partition: query.Partition, Sort: query.After + "\x00"})

	var page store.Page
	pageBytes := 0
	cursor := tx.Bucket(itemsBucket).Cursor()
	for rawKey, rawItem := cursor.Seek(start); rawKey != nil; rawKey, rawItem = cursor.Next() {
		key := decodeKey(rawKey)
		if key.Partition != query.Partition {
			break
		}
		if query.Before != "" && key.Sort >= query.Before {
			break
		}
		if len(page.Items) == query.Limit || pageBytes >= store.FullPageBytes {
			page.Next = page.Items[len(page.Items)-1].Sort
			break
		}
		page.Items = append(page.Items, decodeItem(key, bytes.Clone(rawItem)))
		pageBytes += len(rawKey) + len(rawItem)
	}
	return page
}

// CopyTo writes a snapshot of the store to a new file. Writes continue meanwhile, unless the store's file has to grow.
func (s *Store) CopyTo(path string) error {
	return s.db.View(func(tx *bbolt.Tx) error {
		return tx.CopyFile(path, fileMode)
	})
}
