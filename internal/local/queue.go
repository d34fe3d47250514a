package local

import (
	"context"
	"sync"
)

// workers is how many jobs are reconciled at once. It is well above the number of
// cores, because most of the time goes in waiting for a disk or an engine.
const workers = 32

// queue holds the jobs that are to be looked at. Hints for one job merge, and
// one that comes while the job is being looked at earns it another look.
type queue struct {
	mutex   sync.Mutex
	filled  *sync.Cond
	order   []string
	hinted  map[string]bool
	working map[string]bool
}

func newQueue() *queue {
	q := &queue{hinted: map[string]bool{}, working: map[string]bool{}}
	q.filled = sync.NewCond(&q.mutex)
	return q
}

func (q *queue) add(job string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if !q.hinted[job] && !q.working[job] {
		q.order = append(q.order, job)
		q.filled.Signal()
	}
	q.hinted[job] = true
}

// run hands jobs to work until ctx ends.
func (q *queue) run(ctx context.Context, work func(context.Context, string)) {
	context.AfterFunc(ctx, func() {
		q.mutex.Lock()
		defer q.mutex.Unlock()
		q.filled.Broadcast()
	})
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for job, ok := q.take(ctx); ok; job, ok = q.take(ctx) {
				work(ctx, job)
				q.finish(job)
			}
		})
	}
	group.Wait()
}

func (q *queue) take(ctx context.Context) (job string, ok bool) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	for len(q.order) == 0 && ctx.Err() == nil {
		q.filled.Wait()
	}
	if ctx.Err() != nil {
		return "", false
	}
	job, q.order = q.order[0], q.order[1:]
	delete(q.hinted, job)
	q.working[job] = true
	return job, true
}

func (q *queue) finish(job string) {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if delete(q.working, job); q.hinted[job] {
		q.order = append(q.order, job)
		q.filled.Signal()
	}
}
