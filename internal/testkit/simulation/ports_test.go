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

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/blob"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// ports are those of one call of the planner, which runs in the goroutine of its caller.
type ports struct {
	*process
	caller *process
}

// effect makes a call to a port. The process may crash just before it or just after, and the call may be refused, or succeed and seem to fail.
func (p ports) effect(what string, do func() error) error {
	if p.dead {
		return errCrashed
	}
	p.caller.yield(what, -1)
	if p.dead = p.dead || p.befalls("crash", p.faults.crash/2); p.dead {
		return errCrashed
	} else if p.befalls("throttled", p.faults.throttle) {
		return testkit.ErrInjected
	}
	err := do()
	if p.dead = p.befalls("crash", p.faults.crash/2); p.dead {
		return errCrashed
	} else if err == nil && p.befalls("unacknowledged", p.faults.unacknowledged) {
		return testkit.ErrInjected
	} else if errors.Is(err, store.ErrConflict) {
		p.counts["conflict"]++
		p.backingOff = true
	}
	return err
}

// injected reports whether an error is one that the simulation has caused.
func injected(err error) bool {
	return errors.Is(err, errCrashed) || errors.Is(err, testkit.ErrInjected) || fault.CodeOf(err) == fault.Unavailable
}

// expect fails the run for an error that the planner has found by itself.
func (p *process) expect(ident string, err error) {
	if err != nil && !injected(err) {
		p.fail("job %s: the planner failed: %v", ident, err)
	}
}

type storePort struct{ ports }

// Get does not read its keys at one instant, as DynamoDB's does not.
func (s storePort) Get(ctx context.Context, keys ...store.Key) ([]store.Item, error) {
	items := make([]store.Item, len(keys))
	for rest := slices.SortedFunc(slices.Values(keys), byName); len(rest) > 0; { // the caller's order may be a map's
		if err := s.effect("get "+rest[0].Partition+rest[0].Sort, func() error {
			count := len(rest)
			if count > 1 && s.chance(0.2) {
				count = 1 + s.random.IntN(count-1)
			}
			for _, item := range testkit.Must(s.store.Get(ctx, rest[:count]...)) {
				for i := range keys {
					if keys[i] == item.Key {
						items[i] = item
					}
				}
			}
			rest = rest[count:]
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return items, nil
}

func byName(a, b store.Key) int {
	return cmp.Or(strings.Compare(a.Partition, b.Partition), strings.Compare(a.Sort, b.Sort))
}

func (s storePort) Query(ctx context.Context, q store.Query) (page store.Page, _ error) {
	if err := s.effect("query "+q.Partition, func() (err error) {
		if s.chance(0.1) { // a page may be short
			q.Limit = 1 + s.random.IntN(q.Limit)
		}
		page, err = s.store.Query(ctx, q)
		return err
	}); err != nil {
		return store.Page{}, err
	}
	return page, nil
}

func (s storePort) Write(ctx context.Context, changes ...store.Change) error {
	first := slices.MinFunc(changes, func(a, b store.Change) int { return byName(a.Key, b.Key) })
	return s.effect("write "+first.Partition+first.Sort, func() error {
		err := s.store.Write(ctx, changes...)
		if err == nil {
			s.checkWrite(changes)
			s.feed()
		}
		return err
	})
}

// Insert may lose its item, as the port allows after a crash.
func (s storePort) Insert(ctx context.Context, item store.Item) error {
	return s.effect("insert", func() error {
		if s.chance(s.faults.crash) {
			return nil
		}
		return s.store.Insert(ctx, item)
	})
}

type blobPort struct{ ports }

func (b blobPort) Put(ctx context.Context, key string, content io.Reader, size int64) error {
	return b.effect("put "+key, func() error { return b.blobs.Put(ctx, key, content, size) })
}

func (b blobPort) Open(ctx context.Context, key string, offset int64) (content io.ReadCloser, _ error) {
	err := b.effect("open "+key, func() (err error) { content, err = b.blobs.Open(ctx, key, offset); return err })
	return content, err
}

func (b blobPort) List(ctx context.Context, folder, after string, limit int) (list []blob.Info, _ error) {
	if err := b.effect("list "+folder, func() (err error) { list, err = b.blobs.List(ctx, folder, after, limit); return err }); err != nil {
		return nil, err
	}
	return list, nil
}

func (b blobPort) RemoveAll(ctx context.Context, folder string) error {
	return b.effect("remove "+folder, func() error { return b.blobs.RemoveAll(ctx, folder) })
}

// wakePort is good to a minute, as EventBridge Scheduler is. A wake-up that was replaced may still arrive.
type wakePort struct{ ports }

func (s wakePort) Set(_ context.Context, job string, at time.Time) error {
	return s.effect("wake", func() error {
		w, mark, delay := s.world, s.serial, at.Sub(s.now)
		if w.wakeUps[job] = mark; delay > time.Minute {
			delay += w.upTo(time.Minute)
		}
		w.after(max(delay, time.Second), func() {
			if w.wakeUps[job] == mark {
				delete(w.wakeUps, job)
			} else if !w.chance(w.faults.doubled / 4) {
				return
			}
			w.hint(reconcile(job))
		})
		return nil
	})
}

func (s wakePort) Clear(_ context.Context, job string) error {
	return s.effect("clear", func() error { delete(s.wakeUps, job); return nil })
}

// send takes a callout to its receiver, which is another job's trigger, or one that is down now and then.
func (p ports) send(_ context.Context, m callout.Message) callout.Result {
	to, timeout := testkit.Must(url.Parse(m.Endpoint)), p.now.Add(callout.Timeout-m.Spent)
	err := p.effect("send "+m.ID, func() error {
		if p.now.After(timeout) || p.now.Before(p.outages[to.Host]) || p.chance(p.faults.unheard) {
			return testkit.ErrInjected
		}
		fields := testkit.Must(url.ParseQuery(string(m.Body)))
		p.checkCallout(fields.Get("ident"), fields.Get("callout"), fields.Get("status"))
		if route := testkit.Must(vos.Parse(to.Path)); to.Host == "planner.example.org" {
			p.start(0, func(p *process) { p.trigger(route[1], route[2], fields.Get("status")) })
		}
		return nil
	})
	if err != nil {
		return callout.Result{Verdict: callout.Unheard, Error: err.Error()}
	}
	return callout.Result{}
}
