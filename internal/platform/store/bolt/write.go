package bolt

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

// maxBatch bounds both the queue and the writes that share one commit.
const maxBatch = 256

// write is one caller's work on the queue.
type write struct {
	// apply returns store.ErrConflict before it has changed anything. Any other error spoils the commit.
	apply func(*bbolt.Tx) error
	done  func(error)
	// awaited says that its caller waits for the commit.
	awaited bool
}

// linger is how long inserts wait for others to share a commit with, unless a write comes that is awaited.
const linger = 100 * time.Millisecond

// Write implements store.Store.
func (s *Store) Write(ctx context.Context, changes ...store.Change) error {
	if err := store.Check(changes...); err != nil {
		return err
	}
	return s.commit(ctx, func(tx *bbolt.Tx) error { return apply(tx, changes) })
}

// Insert implements store.Store. The item is served from memory until the next commit.
func (s *Store) Insert(ctx context.Context, item store.Item) error {
	item.Version, item.Value = 0, bytes.Clone(item.Value)
	change := store.Put(item)
	if err := store.Check(change); err != nil {
		return err
	}
	item.Version = 1
	s.unwritten.Store(item.Key, item)
	err := s.enqueue(ctx, write{
		apply: func(tx *bbolt.Tx) error { return apply(tx, []store.Change{change}) },
		done: func(err error) {
			s.unwritten.Delete(item.Key)
			if err != nil {
				slog.Error("an inserted item was not stored", "partition", item.Partition, "error", err)
			}
		},
	})
	if err != nil {
		s.unwritten.Delete(item.Key)
	}
	return err
}

// commit queues work and waits until it is on disk.
func (s *Store) commit(ctx context.Context, work func(*bbolt.Tx) error) error {
	result := make(chan error, 1)
	if err := s.enqueue(ctx, write{apply: work, done: func(err error) { result <- err }, awaited: true}); err != nil {
		return err
	}
	return <-result
}

func (s *Store) enqueue(ctx context.Context, w write) error {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.closed {
		return errors.New("the store is closed")
	}
	select {
	case s.writes <- w:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// writeAll is the one writer. Whatever queued up during a commit goes into the next
// together, so that many callers share one fsync and a lone caller waits for no one.
func (s *Store) writeAll() {
	defer close(s.drained)
	for first := range s.writes {
		batch := s.gather(first)
		conflicts := make([]error, len(batch))
		err := s.db.Update(func(tx *bbolt.Tx) error {
			for i, w := range batch {
				if err := w.apply(tx); errors.Is(err, store.ErrConflict) {
					conflicts[i] = err
				} else if err != nil {
					return err
				}
			}
			return s.tendLog(tx)
		})
		for i, w := range batch {
			if err != nil {
				w.done(err)
			} else {
				w.done(conflicts[i])
			}
		}
	}
}

func (s *Store) gather(first write) []write {
	batch, enough := []write{first}, time.After(linger)
	for awaited := first.awaited; len(batch) < maxBatch && (!awaited || len(s.writes) > 0); {
		select {
		case w, open := <-s.writes:
			if !open {
				return batch
			}
			batch, awaited = append(batch, w), awaited || w.awaited
		case <-enough:
			return batch
		}
	}
	return batch
}

func apply(tx *bbolt.Tx, changes []store.Change) error {
	olds := make([]store.Item, len(changes))
	for i, c := range changes {
		if olds[i] = read(tx, c.Key); c.Version != store.AnyVersion && c.Version != olds[i].Version {
			return store.ErrConflict
		}
	}
	for i, c := range changes {
		if err := remove(tx, olds[i]); err != nil {
			return err
		}
		if !c.Delete {
			c.Version++
			if err := add(tx, c.Item); err != nil {
				return err
			}
		}
	}
	return nil
}

func remove(tx *bbolt.Tx, item store.Item) error {
	if !item.Expires.IsZero() {
		if err := tx.Bucket(expiryBucket).Delete(expiryKey(item)); err != nil {
			return err
		}
	}
	return tx.Bucket(itemsBucket).Delete(encodeKey(item.Key))
}

func add(tx *bbolt.Tx, item store.Item) error {
	if !item.Expires.IsZero() {
		if err := tx.Bucket(expiryBucket).Put(expiryKey(item), nil); err != nil {
			return err
		}
	}
	if item.Announce {
		if err := logChange(tx, item.Key); err != nil {
			return err
		}
	}
	return tx.Bucket(itemsBucket).Put(encodeKey(item.Key), encodeItem(item))
}

// Expire deletes the items whose expiry is before now, a few at a time so that other writes get their turn.
func (s *Store) Expire(ctx context.Context, now time.Time) error {
	for {
		var due []store.Key
		err := s.db.View(func(tx *bbolt.Tx) error {
			cursor := tx.Bucket(expiryBucket).Cursor()
			for k, _ := cursor.First(); k != nil && bytes.Compare(k, seconds(now)) < 0 && len(due) < maxBatch; k, _ = cursor.Next() {
				due = append(due, decodeKey(k[8:]))
			}
			return nil
		})
		if err != nil || len(due) == 0 {
			return err
		}
		err = s.commit(ctx, func(tx *bbolt.Tx) error {
			var errs []error
			for _, key := range due {
				if item := read(tx, key); !item.Expires.IsZero() && item.Expires.Before(now) {
					errs = append(errs, remove(tx, item))
				}
			}
			return errors.Join(errs...)
		})
		if err != nil {
			return err
		}
	}
}
