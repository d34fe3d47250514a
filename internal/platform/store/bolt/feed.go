package bolt

import (
	"context"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

// redeliveryPause is how long Follow waits before it repeats keys that the handler has failed on.
const redeliveryPause = time.Second

// Follow implements store.Feed. There may be only one follower at a time.
func (s *Store) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	for ctx.Err() == nil {
		keys, lastSequence, err := s.readUnhandled()
		if err != nil {
			return fmt.Errorf("read the change log: %w", err)
		}
		if len(keys) == 0 {
			select {
			case <-s.logGrew:
			case <-ctx.Done():
			}
			continue
		}

		if err := handle(ctx, keys); err != nil {
			_ = retry.Sleep(ctx, redeliveryPause) // If ctx ends meanwhile, so does the loop.
			continue
		}
		s.lastHandled.Store(lastSequence)
	}
	return nil
}

// readUnhandled returns the keys of the next entries of the change log, and the sequence number of the last of them.
func (s *Store) readUnhandled() (keys []store.Key, lastSequence uint64, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(changesBucket).Cursor()
		sequence, rawKey := cursor.Seek(encodeNumber(s.lastHandled.Load() + 1))
		for sequence != nil && len(keys) < maxBatchSize {
			keys = append(keys, decodeKey(rawKey))
			lastSequence = decodeNumber(sequence)
			sequence, rawKey = cursor.Next()
		}
		return nil
	})
	return keys, lastSequence, err
}

func appendToLog(tx *bbolt.Tx, key store.Key) error {
	log := tx.Bucket(changesBucket)
	sequence, err := log.NextSequence()
	if err != nil {
		return err
	}
	return log.Put(encodeNumber(sequence), encodeKey(key))
}

// trimLog deletes the entries of the change log that have been handled.
// If unhandled entries are left, it wakes the follower after the commit.
//
// It runs inside the transactions of other writes, so it costs no fsync of its own. The price is that a restart
// repeats the few entries that were handled after the last write.
func (s *Store) trimLog(tx *bbolt.Tx) error {
	log := tx.Bucket(changesBucket)
	lastHandled := s.lastHandled.Load()
	if log.Sequence() > lastHandled {
		tx.OnCommit(s.wakeFollower)
	}

	cursor := log.Cursor()
	for {
		sequence, _ := cursor.First()
		if sequence == nil || decodeNumber(sequence) > lastHandled {
			return nil
		}
		if err := cursor.Delete(); err != nil {
			return err
		}
	}
}

func (s *Store) wakeFollower() {
	select {
	case s.logGrew <- struct{}{}:
	default: // A signal is already waiting.
	}
}
