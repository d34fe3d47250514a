package bolt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// maxBatchSize is the length of the queue, and the most writes that share one commit.
	// The feed and the expiry also work in batches of this size.
	maxBatchSize = 256
	// maxInsertDelay is how long inserts wait for other writes to share their commit.
	// The delay ends early when a write arrives whose caller is waiting for the commit.
	maxInsertDelay = 100 * time.Millisecond
)

// queuedWrite is one caller's part of a transaction.
type queuedWrite struct {
	// apply makes the changes. It may return store.ErrConflict only if it has changed nothing, and then the other writes
	// in the transaction go ahead. Any other error fails them all.
	apply func(*bbolt.Tx) error
	// done is called with the result, after the transaction has ended.
	done func(error)
	// callerWaits is true if the caller is blocked until done is called.
	callerWaits bool
}

// commit queues a write and waits until it is on disk.
func (s *Store) commit(ctx context.Context, apply func(*bbolt.Tx) error) error {
	result := make(chan error, 1)
	write := queuedWrite{
		apply:       apply,
		done:        func(err error) { result <- err },
		callerWaits: true,
	}
	if err := s.enqueue(ctx, write); err != nil {
		return err
	}
	return <-result
}

func (s *Store) enqueue(ctx context.Context, write queuedWrite) error {
	s.closeMutex.RLock()
	defer s.closeMutex.RUnlock()

	if s.closed {
		return errors.New("the store is closed")
	}
	select {
	case s.queue <- write:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// writeLoop is the only goroutine that writes to the file. All writes that were queued during one commit go into
// the next commit together. So many callers share one fsync, and a single caller does not wait for others.
func (s *Store) writeLoop() {
	defer close(s.writerDone)
	for first := range s.queue {
		s.commitBatch(s.collectBatch(first))
	}
}

// collectBatch returns first and the writes that are queued behind it.
// It waits for more writes only while no caller is waiting for the batch.
func (s *Store) collectBatch(first queuedWrite) []queuedWrite {
	batch := []queuedWrite{first}
	callerWaits := first.callerWaits
	timeout := time.After(maxInsertDelay)
	for len(batch) < maxBatchSize {
		if callerWaits && len(s.queue) == 0 {
			return batch
		}
		select {
		case write, open := <-s.queue:
			if !open {
				return batch
			}
			batch = append(batch, write)
			callerWaits = callerWaits || write.callerWaits
		case <-timeout:
			return batch
		}
	}
	return batch
}

// commitBatch applies the writes in one transaction, and calls each write's done with its result.
func (s *Store) commitBatch(batch []queuedWrite) {
	conflicts := make([]error, len(batch))
	err := s.db.Update(func(tx *bbolt.Tx) error {
		for i, write := range batch {
			err := write.apply(tx)
			if errors.Is(err, store.ErrConflict) {
				conflicts[i] = err
				continue
			}
			if err != nil {
				return err
			}
		}
		return s.trimLog(tx)
	})

	for i, write := range batch {
		if err != nil {
			write.done(fmt.Errorf("write to the store: %w", err))
		} else {
			write.done(conflicts[i])
		}
	}
}
