package simulation

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// ports is what the models of the ports share, during one call of the planner.
type ports struct {
	// process is that call of the planner.
	*process
	// caller is the process in whose goroutine the call runs.
	caller *process
}

// call makes one call to a port. It waits for its turn, and then runs operation, unless a fault prevents that.
//
// The process may crash just before the operation or just after it. The call may be refused.
// Or the operation may succeed, and the call still seem to fail.
func (p ports) call(label string, operation func() error) error {
	if p.crashed {
		return errCrashed
	}
	p.caller.yield(label, randomLatency)

	// Another goroutine of the same process may have crashed it during the wait.
	if p.crashed || p.maybeCrash() {
		return errCrashed
	}
	if p.injectFault("throttled", p.faults.throttle) {
		return testkit.ErrInjected
	}

	err := operation()

	if p.maybeCrash() {
		return errCrashed
	}
	if err == nil && p.injectFault("unacknowledged", p.faults.unacknowledged) {
		return testkit.ErrInjected
	}
	if errors.Is(err, store.ErrConflict) {
		p.counts["conflict"]++
		p.backingOff = true
	}
	return err
}

// maybeCrash decides whether the process crashes now. Each call asks twice, so it uses half the rate.
func (p ports) maybeCrash() bool {
	p.crashed = p.injectFault("crash", p.faults.crash/2)
	return p.crashed
}

// callForResult is ports.call for an operation that has a result. A call that fails, or seems to, gives the zero value.
func callForResult[T any](p ports, label string, operation func() (T, error)) (T, error) {
	var result T
	err := p.call(label, func() error {
		var err error
		result, err = operation()
		return err
	})
	if err != nil {
		var zero T
		return zero, err
	}
	return result, nil
}

// storePort is a store.Store with the weak guarantees of DynamoDB.
type storePort struct{ ports }

// Get may read its keys in several batches, between which other processes run. DynamoDB does the same.
func (s storePort) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	// The caller's order may come from a map. Sorting makes the run repeatable.
	unread := slices.SortedFunc(slices.Values(keys), compareKeys)
	items := make([]store.Item, len(keys))

	for len(unread) > 0 {
		batch, err := callForResult(s.ports, "get "+unread[0].Partition+unread[0].Sort, func() ([]store.Item, error) {
			size := len(unread)
			if size > 1 && s.chance(0.2) {
				size = 1 + s.random.IntN(size-1)
			}
			return s.store.Get(ctx, unread[:size]...)
		})
		if err != nil {
			return nil, err
		}
		for i, key := range keys {
			if position := slices.Index(unread[:len(batch)], key); position >= 0 {
				items[i] = batch[position]
			}
		}
		unread = unread[len(batch):]
	}
	return items, nil
}

func compareKeys(a, b store.Key) int {
	return cmp.Or(strings.Compare(a.Partition, b.Partition), strings.Compare(a.Sort, b.Sort))
}

// Query sometimes returns a shorter page than was asked for.
func (s storePort) Query(ctx context.Context, query store.Query) (store.Page, error) {
	return callForResult(s.ports, "query "+query.Partition, func() (store.Page, error) {
		if s.chance(0.1) {
			query.Limit = 1 + s.random.IntN(query.Limit)
		}
		return s.store.Query(ctx, query)
	})
}

// Write runs the checks on each write that succeeds, and sends the events that follow from it.
func (s storePort) Write(ctx context.Context, changes ...store.Change) error {
	first := slices.MinFunc(changes, func(a, b store.Change) int { return compareKeys(a.Key, b.Key) })
	return s.call("write "+first.Partition+first.Sort, func() error {
		if err := s.store.Write(ctx, changes...); err != nil {
			return err
		}
		s.checkWrite(changes)
		s.announceChanges()
		return nil
	})
}

// Insert may lose its item. The port allows that after a crash.
func (s storePort) Insert(ctx context.Context, item store.Item) error {
	return s.call("insert", func() error {
		if s.chance(s.faults.crash) {
			return nil
		}
		return s.store.Insert(ctx, item)
	})
}

// blobPort is a blob.Store whose calls can meet faults.
type blobPort struct{ ports }

func (b blobPort) Put(ctx context.Context, key string, content io.Reader, size int64) error {
	return b.call("put "+key, func() error {
		return b.blobs.Put(ctx, key, content, size)
	})
}

func (b blobPort) Open(ctx context.Context, key string, offset int64) (io.ReadCloser, error) {
	return callForResult(b.ports, "open "+key, func() (io.ReadCloser, error) {
		return b.blobs.Open(ctx, key, offset)
	})
}

func (b blobPort) List(ctx context.Context, folder, after string, limit int) ([]blob.Info, error) {
	return callForResult(b.ports, "list "+folder, func() ([]blob.Info, error) {
		return b.blobs.List(ctx, folder, after, limit)
	})
}

func (b blobPort) RemoveAll(ctx context.Context, folder string) error {
	return b.call("remove "+folder, func() error {
		return b.blobs.RemoveAll(ctx, folder)
	})
}

// wakePort is a wake.Scheduler that behaves like EventBridge Scheduler.
// A wake-up may be up to a minute late, and a wake-up that was replaced or cleared may still arrive.
type wakePort struct{ ports }

func (p wakePort) Set(_ context.Context, ident string, at time.Time) error {
	return p.call("wake", func() error {
		wakeUpID := p.lastSerial
		p.wakeUps[ident] = wakeUpID

		delay := at.Sub(p.now)
		if delay > time.Minute {
			delay += p.upTo(time.Minute)
		}
		p.after(max(delay, time.Second), func() { p.fireWakeUp(ident, wakeUpID) })
		return nil
	})
}

func (p wakePort) Clear(_ context.Context, ident string) error {
	return p.call("clear", func() error {
		delete(p.wakeUps, ident)
		return nil
	})
}

func (w *world) fireWakeUp(ident string, wakeUpID int) {
	isLatest := w.wakeUps[ident] == wakeUpID
	if isLatest {
		delete(w.wakeUps, ident)
	}
	if isLatest || w.chance(w.faults.eventDoubled/4) {
		w.sendEvent(reconcileHandler(ident))
	}
}

// sendCallout takes a callout's message to its receiver, which may be the trigger of another job.
func (p ports) sendCallout(_ context.Context, message callout.Message) callout.Result {
	endpoint := testkit.Must(url.Parse(message.Endpoint))
	deadline := p.now.Add(callout.Timeout - message.Elapsed)

	err := p.call("send "+message.ID, func() error {
		if p.now.After(deadline) || p.inOutage(endpoint.Host) || p.chance(p.faults.calloutLost) {
			return testkit.ErrInjected
		}
		p.receiveCallout(endpoint, string(message.Body))
		return nil
	})
	if err != nil {
		return callout.Result{Verdict: callout.Unavailable, Error: err.Error()}
	}
	return callout.Result{Verdict: callout.Delivered}
}

// receiveCallout plays the receiver of a message. The body has the fields that calloutTemplate lists.
func (w *world) receiveCallout(endpoint *url.URL, body string) {
	fields := testkit.Must(url.ParseQuery(body))
	status := document.Status(fields.Get("status"))
	w.checkCallout(fields.Get("ident"), fields.Get("callout"), status)

	if endpoint.Host == plannerHost {
		// The path is /triggers/IDENT/KEY.
		segments := testkit.Must(vos.Parse(endpoint.Path))
		w.spawn(0, func(p *process) { p.callTrigger(segments[1], segments[2], status) })
	}
}
