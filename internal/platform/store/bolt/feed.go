package bolt

import (
	"context"
	"encoding/binary"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

// Follow implements store.Feed, for one follower at a time.
func (s *Store) Follow(ctx context.Context, handle func(context.Context, []store.Key) error) error {
	for ctx.Err() == nil {
		keys, last, err := s.unfollowed()
		switch {
		case err != nil:
			return err
		case len(keys) == 0:
			select {
			case <-s.announced:
			case <-ctx.Done():
			}
		case handle(ctx, keys) == nil:
			s.followed.Store(last)
		default:
			_ = retry.Sleep(ctx, time.Second) // the loop sees the end
		}
	}
	return nil
}

func (s *Store) unfollowed() (keys []store.Key, last uint64, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(changesBucket).Cursor()
		for k, v := cursor.Seek(number(s.followed.Load() + 1)); k != nil && len(keys) < maxBatch; k, v = cursor.Next() {
			keys, last = append(keys, decodeKey(v)), binary.BigEndian.Uint64(k)
		}
		return nil
	})
	return keys, last, err
}

func logChange(tx *bbolt.Tx, key store.Key) error {
	log := tx.Bucket(changesBucket)
	sequence, err := log.NextSequence()
	if err != nil {
		return err
	}
	return log.Put(number(sequence), encodeKey(key))
}

// tendLog drops the entries that were handled, and wakes the follower if any are left.
// Dropping rides on other commits and costs no fsync; a restart repeats the few that it missed.
func (s *Store) tendLog(tx *bbolt.Tx) error {
	log, followed := tx.Bucket(changesBucket), s.followed.Load()
	if log.Sequence() > followed {
		tx.OnCommit(func() {
			select {
			case s.announced <- struct{}{}:
			default:
			}
		})
	}
	cursor := log.Cursor()
	for k, _ := cursor.First(); k != nil && binary.BigEndian.Uint64(k) <= followed; k, _ = cursor.First() {
		if err := cursor.Delete(); err != nil {
			return err
		}
	}
	return nil
}
