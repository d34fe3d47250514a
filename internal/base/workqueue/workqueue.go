// Package workqueue is an in-memory queue of keys that need work. It merges repeats of a key, and never hands
// one key to two workers at the same time.
package workqueue

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Queue holds the keys that need work, first in, first out.
type Queue struct {
	mutex    sync.Mutex
	notEmpty *sync.Cond
	// ready lists the keys that are pending and not in progress, oldest first.
	ready []string
	// pending holds the keys that wait for work. A key that was added again during its work is both pending and in progress.
	pending    map[string]bool
	inProgress map[string]bool
}

// New returns an empty queue.
func New() *Queue {
	q := &Queue{pending: map[string]bool{}, inProgress: map[string]bool{}}
	q.notEmpty = sync.NewCond(&q.mutex)
	return q
}

// Add asks for work on a key. It does nothing if the key is already waiting.
// If the key is being worked on, it is worked on once more afterwards.
func (q *Queue) Add(key string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()

	if !q.pending[key] && !q.inProgress[key] {
		q.push(key)
	}
	q.pending[key] = true
}

// Run calls work for each key until ctx ends, and then waits for the calls that are in progress.
// At most maxWorkers calls run at one time. A negative maxWorkers means no limit.
func (q *Queue) Run(ctx context.Context, maxWorkers int, work func(context.Context, string)) {
	context.AfterFunc(ctx, q.wakeAll)

	var workers errgroup.Group
	workers.SetLimit(maxWorkers)
	for {
		key, ok := q.take(ctx)
		if !ok {
			break
		}
		workers.Go(func() error {
			work(ctx, key)
			q.finish(key)
			return nil
		})
	}
	_ = workers.Wait() // No worker returns an error.
}

// push makes a key ready. The mutex must be held.
func (q *Queue) push(key string) {
	q.ready = append(q.ready, key)
	q.notEmpty.Signal()
}

// wakeAll makes every call of take that is waiting check its context.
func (q *Queue) wakeAll() {
	q.mutex.Lock()
	defer q.mutex.Unlock()

	q.notEmpty.Broadcast()
}

// take waits for a ready key and marks it as in progress. It returns false once ctx has ended.
func (q *Queue) take(ctx context.Context) (string, bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()

	for len(q.ready) == 0 && ctx.Err() == nil {
		q.notEmpty.Wait()
	}
	if ctx.Err() != nil {
		return "", false
	}

	key := q.ready[0]
	q.ready = q.ready[1:]
	delete(q.pending, key)
	q.inProgress[key] = true
	return key, true
}

// finish ends the work on a key, and queues the key again if it was added during the work.
func (q *Queue) finish(key string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()

	delete(q.inProgress, key)
	if q.pending[key] {
		q.push(key)
	}
}
