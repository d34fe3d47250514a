package bolt

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

// Expire deletes the items that expire before now. It works in batches, so that other writes are not held up.
func (s *Store) Expire(ctx context.Context, now time.Time) error {
	for {
		keys, err := s.findExpired(now)
		if err != nil {
			return fmt.Errorf("find expired items: %w", err)
		}
		if len(keys) == 0 {
			return nil
		}

		err = s.commit(ctx, func(tx *bbolt.Tx) error {
			return removeExpired(tx, keys, now)
		})
		if err != nil {
			return err
		}
	}
}

// findExpired returns the keys of the next batch of expired items.
func (s *Store) findExpired(now time.Time) ([]store.Key, error) {
	var keys []store.Key
	end := encodeExpiry(now)
	err := s.db.View(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(expiryBucket).Cursor()
		entry, _ := cursor.First()
		for entry != nil && bytes.Compare(entry, end) < 0 && len(keys) < maxBatchSize {
			keys = append(keys, decodeKey(entry[numberBytes:])) // An entry is the time of expiry, and then the item's key.
			entry, _ = cursor.Next()
		}
		return nil
	})
	return keys, err
}

// removeExpired reads each item again, because a write may have changed its expiry since findExpired saw it.
func removeExpired(tx *bbolt.Tx, keys []store.Key, now time.Time) error {
	for _, key := range keys {
		item := readItem(tx, key)
		if item.Expires.IsZero() || !item.Expires.Before(now) {
			continue
		}
		if err := removeItem(tx, item); err != nil {
			return err
		}
	}
	return nil
}
