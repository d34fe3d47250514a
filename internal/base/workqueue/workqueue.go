// Package workqueue has one process look at things that it has been given hints of, and at none twice at once.
package workqueue

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Queue holds the keys that are to be looked at. Hints for one key merge, and
// one that comes while the key is being looked at earns it another look.
type Queue struct {
	mutex   sync.Mutex
	filled  *sync.Cond
	order   []string
	hinted  map[string]bool
	working map[string]bool
}

// New returns an empty one.
func New() *Queue {
	q := &Queue{hinted: map[string]bool{}, working: map[string]bool{}}
	q.filled = sync.NewCond(&q.mutex)
	return q
}

// Add gives a hint.
func (q *Queue) Add(key string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !q.hinted[key] && !q.working[key] {
		q.order = append(q.order, key)
		q.filled.Signal()
	}
	q.hinted[key] = true
}

// Run hands keys to work until ctx ends: up to most at one time, or any number if that is negative.
func (q *Queue) Run(ctx context.Context, most int, work func(context.Context, string)) {
	context.AfterFunc(ctx, func() {
		q.mutex.Lock()
		defer q.mutex.Unlock()
		q.filled.Broadcast()
	})
	var group errgroup.Group
	group.SetLimit(most)
	for key, ok := q.take(ctx); ok; key, ok = q.take(ctx) {
		group.Go(func() error {
			work(ctx, key)
			q.finish(key)
			return nil
		})
	}
	_ = group.Wait() // none fails
}

func (q *Queue) take(ctx context.Context) (key string, ok bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for len(q.order) == 0 && ctx.Err() == nil {
		q.filled.Wait()
	}
	if ctx.Err() != nil {
		return "", false
	}
	key, q.order = q.order[0], q.order[1:]
	delete(q.hinted, key)
	q.working[key] = true
	return key, true
}

func (q *Queue) finish(key string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if delete(q.working, key); q.hinted[key] {
		q.order = append(q.order, key)
		q.filled.Signal()
	}
}
