package booking

import (
	"context"
	"errors"
	"sync"

	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/platform/store"
)

// maxBatch is the most accepts in one batch. That many usually fit in one transaction.
const maxBatch = 16

// batcher writes several of this process's accepts in one transaction.
//
// The accepts of one pool and day all write the same calendar page. If they ran at the same time, they would conflict and
// retry. If they ran one by one, each would wait for the disk. So they queue by pool. The first accept in the queue is the leader.
// The leader books for itself and for its followers in the queue, and then writes once. Each booking sees the bookings before it.
//
// The batcher only saves time. The versions in the transaction are what keeps a pool from being overbooked.
type batcher struct {
	mutex  sync.Mutex
	queues map[string][]*queuedAccept // The keys are the names of pools.
}

// bookFunc books one offer. What it writes to the batch is held back until the leader commits.
type bookFunc func(ctx context.Context, batch jobstore.Records) error

type queuedAccept struct {
	book bookFunc
	err  error
	// finished receives true once a leader has set err, or false if this accept is to be the next leader.
	finished chan bool
}

// errLeaderPanicked is the result of each accept in a batch whose leader did not get as far as the commit.
var errLeaderPanicked = errors.New("an accept beside this one has failed")

// do queues one accept, and returns its result. It returns nil only after the writes of book are stored.
func (b *batcher) do(ctx context.Context, database store.Store, pool string, book bookFunc) error {
	mine := &queuedAccept{book: book, finished: make(chan bool, 1)}
	isFirst := b.enqueue(pool, mine)
	if !isFirst {
		if finished := <-mine.finished; finished {
			return mine.err
		}
	}
	if err := b.lead(ctx, database, pool); err != nil {
		return err
	}
	return mine.err
}

// enqueue adds an accept to its pool's queue, and reports whether the accept is the first there.
func (b *batcher) enqueue(pool string, accept *queuedAccept) bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.queues == nil {
		b.queues = map[string][]*queuedAccept{}
	}
	b.queues[pool] = append(b.queues[pool], accept)
	return len(b.queues[pool]) == 1
}

// lead books the accepts at the front of a pool's queue, starting with the leader's own. It returns the error of the commit.
func (b *batcher) lead(ctx context.Context, database store.Store, pool string) error {
	b.mutex.Lock()
	queue := b.queues[pool]
	accepts := queue[:min(len(queue), maxBatch)]
	b.mutex.Unlock()

	// The followers must be released even if this goroutine panics.
	commitErr := errLeaderPanicked
	defer func() { b.release(pool, accepts, commitErr) }()

	if len(accepts) > 1 {
		// The followers must not fail just because the leader's caller has gone away.
		ctx = context.WithoutCancel(ctx)
	}
	batch := &store.Batch{Store: database}
	for _, accept := range accepts {
		accept.err = accept.book(ctx, jobstore.Records{Store: batch})
	}
	commitErr = batch.Commit(ctx)
	return commitErr
}

// release gives the followers in a batch their results, and makes the next accept in the queue the leader.
// If the commit has failed, every follower gets that error, even a follower that was refused.
// It may have been refused only because of an earlier booking in the batch, which has not been stored after all.
func (b *batcher) release(pool string, accepts []*queuedAccept, commitErr error) {
	for _, follower := range accepts[1:] {
		if commitErr != nil {
			follower.err = commitErr
		}
		follower.finished <- true
	}

	b.mutex.Lock()
	defer b.mutex.Unlock()
	waiting := b.queues[pool][len(accepts):]
	b.queues[pool] = waiting
	if len(waiting) > 0 {
		waiting[0].finished <- false
	}
}
