package service

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/platform/store"
)

// desk is where this process's accepts queue.
//
// Those of one pool and day all write one page, so side by side they would conflict and retry, and one by one each would wait for
// the disk. So whichever is first in line books for several, each on top of the one before, and writes once. Safety does not rest on it.
type desk struct {
	mutex sync.Mutex
	lines map[string][]*turn
}

// turn is one accept. Its channel says that it has its result, or else that it is first in line.
type turn struct {
	book   func(context.Context, jobstore.Records) error
	result error
	served chan bool
}

// together is how many accepts fit one transaction, as a rule.
const together = 16

// queue has book called with records whose writes are kept back. It returns nil only once those are stored.
func (d *desk) queue(ctx context.Context, s store.Store, pool string, book func(context.Context, jobstore.Records) error) error {
	mine := &turn{book: book, served: make(chan bool, 1)}
	d.mutex.Lock()
	if d.lines == nil {
		d.lines = map[string][]*turn{}
	}
	d.lines[pool] = append(d.lines[pool], mine)
	first := len(d.lines[pool]) == 1
	d.mutex.Unlock()
	if !first && <-mine.served {
		return mine.result
	}

	d.mutex.Lock()
	group := d.lines[pool][:min(len(d.lines[pool]), together)]
	d.mutex.Unlock()
	failure := errors.New("an accept beside this one has failed")
	defer func() { d.dismiss(pool, group, failure) }()
	if len(group) > 1 { // the others do not depend on this caller's patience
		ctx = context.WithoutCancel(ctx)
	}
	batch := &store.Batch{Store: s}
	for _, t := range group {
		t.result = t.book(ctx, jobstore.Records{Store: batch})
	}
	failure = batch.Commit(ctx)
	return cmp.Or(failure, mine.result)
}

// dismiss tells a group its results. If the write has failed then so has each refusal, which may rest on it.
func (d *desk) dismiss(pool string, group []*turn, failure error) {
	for _, t := range group[1:] {
		t.result = cmp.Or(failure, t.result)
		t.served <- true
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.lines[pool] = d.lines[pool][len(group):]; len(d.lines[pool]) > 0 {
		d.lines[pool][0].served <- false
	}
}
