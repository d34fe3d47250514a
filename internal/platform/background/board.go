// Package background does the work of pipes, stages and workflows in the background, in the same way in every home.
//
// The obvious design starts a goroutine when a user asks for something. That is lost with the process,
// and Lambda freezes it as soon as the call is answered. Here the write that makes work also puts an entry on the
// board, and the entry goes only when a pass has found nothing left to do. A nudge makes that pass
// come at once; if the nudge is lost, or the pass dies, the sweep finds the entry.
//
//	partition         sort                    value
//	errands           <kind>/<ident>          an entry
//	errands/later     <time>/<kind>/<ident>   nothing: an entry that the sweep need not read until then
//	<kind>/<ident>    -                       a Record. The partition's other items are the kind's own
//	<kind>s/<owner>   <newest first>/<ident>  nothing: the owner's list
//	<kind>s/<owner>   live                    how many of them count towards the owner's limit
package background

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/notify"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/platform/store"
)

// Pass does what can be done now for one record. It returns nil if nothing is left, or else a LaterError.
// After any other error it is called again, at growing intervals. It may be cut short at any moment.
type Pass func(ctx context.Context, ident string) error

// Queue holds the work that is to be done. A topic is a kind and an ident, with a slash between.
type Queue struct {
	Store  store.Store
	Clock  func() time.Time
	Log    *slog.Logger
	Passes map[string]Pass
	// Nudge has Run called for a topic after a delay of up to LongestNudge. It is only a hint.
	Nudge func(ctx context.Context, topic string, delay time.Duration) error
	// Resident says that one process does all the work, never twice at once for one topic, and may wait for free.
	// Otherwise each pass takes a lease, and ends rather than wait.
	Resident bool
	// Notifier is rung for a topic whose record has changed.
	Notifier notify.Notifier
}

// LongestNudge is the longest that SQS delays a message.
const LongestNudge = 15 * time.Minute

const (
	boardPartition, laterPartition = "errands", "errands/later"
	lease                          = 30 * time.Second
	// slack lets a nudge count that comes a little early by our clock.
	slack = 20 * time.Millisecond
)

type entry struct {
	Due time.Time `json:"due"`
	// Marks counts the writes that have asked for a pass, so that one which comes during a pass earns another.
	Marks    int       `json:"marks"`
	Failures int       `json:"failures,omitempty"`
	Holder   string    `json:"holder,omitempty"`
	Until    time.Time `json:"until,omitzero"`

	item store.Item
}

func (b *Queue) entry(ctx context.Context, topic string) (e entry, _ error) {
	items, err := b.Store.Get(ctx, store.Key{Partition: boardPartition, Sort: topic})
	if err != nil {
		return e, err
	}
	e.item = items[0]
	return e, store.Decode(e.item, &e)
}

func (e entry) put() store.Change { return store.PutRecord(e.item, e) }

// Mark asks for a pass, in one write with the changes that make it needed. It may return store.ErrConflict.
func (b *Queue) Mark(ctx context.Context, topic string, changes ...store.Change) error {
	e, err := b.entry(ctx, topic)
	if err != nil {
		return err
	}
	e.Due, e.Marks = b.Clock(), e.Marks+1
	if err := b.Store.Write(ctx, append(changes, e.put())...); err != nil {
		return err
	}
	b.Notifier.Notify(topic)
	b.nudge(ctx, topic, e.Due)
	return nil
}

func (b *Queue) nudge(ctx context.Context, topic string, at time.Time) {
	if delay := at.Sub(b.Clock()); delay <= LongestNudge {
		if err := b.Nudge(ctx, topic, max(delay, 0)); err != nil {
			b.Log.WarnContext(ctx, "a nudge was not sent; the sweep will make up for it", "topic", topic, "error", err)
		}
	}
}

// Run makes a pass for a topic, if one is due and nobody else is at it.
func (b *Queue) Run(ctx context.Context, topic string) error {
	kind, ident, _ := strings.Cut(topic, "/")
	pass := b.Passes[kind]
	if pass == nil {
		return fmt.Errorf("an errand of no known kind: %.100s", topic)
	}
	taken, mine, err := b.take(ctx, topic)
	if err != nil || !mine {
		return err
	}
	held, release := b.hold(ctx, topic, taken)
	outcome := pass(held, ident)
	if held.Err() != nil {
		outcome = Later(b.Clock()) // it was cut short, which is no failure of its own
	}
	release()
	return b.settle(context.WithoutCancel(ctx), topic, taken, outcome)
}

func (b *Queue) take(ctx context.Context, topic string) (e entry, mine bool, _ error) {
	err := store.RetryOnConflict(ctx, func() (err error) {
		e, err = b.entry(ctx, topic)
		now := b.Clock()
		if mine = err == nil && e.item.Version > 0 && !e.Due.After(now.Add(slack)) && !e.Until.After(now); !mine || b.Resident {
			return err
		}
		e.Holder, e.Until = rand.Text(), now.Add(lease)
		return b.Store.Write(ctx, e.put())
	})
	return e, mine, err
}

// hold keeps the lease until it is released. The context ends if the lease cannot be kept.
func (b *Queue) hold(ctx context.Context, topic string, taken entry) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(ctx)
	if b.Resident {
		return ctx, cancel
	}
	renew := func() error {
		e, err := b.entry(ctx, topic)
		if err != nil || e.Holder != taken.Holder {
			return errors.Join(err, errors.New("the lease is lost"))
		}
		e.Until = b.Clock().Add(lease)
		return b.Store.Write(ctx, e.put())
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer cancel()
		for retry.Sleep(ctx, lease/3) == nil {
			late := time.AfterFunc(lease/2, cancel)
			if err := store.RetryOnConflict(ctx, renew); !late.Stop() || err != nil {
				return
			}
		}
	}()
	return ctx, func() { cancel(); <-done }
}

// settle stores when the next pass is due, if one is.
func (b *Queue) settle(ctx context.Context, topic string, taken entry, outcome error) error {
	later, waits := errors.AsType[*LaterError](outcome)
	failures := 0
	if outcome != nil && !waits {
		b.Log.ErrorContext(ctx, "work in the background failed; it will be tried again", "topic", topic, "error", outcome)
		failures = taken.Failures + 1
		later = &LaterError{b.Clock().Add(retry.Background.After(failures))}
	}
	return store.RetryOnConflict(ctx, func() error {
		e, err := b.entry(ctx, topic)
		if err != nil || e.Holder != taken.Holder || e.item.Version == 0 {
			return err
		}
		e.Holder, e.Until, e.Failures = "", time.Time{}, failures
		remove := store.Delete(e.item.Key, e.item.Version)
		switch {
		case e.Marks != taken.Marks:
		case later == nil:
			return b.Store.Write(ctx, remove)
		case later.At.Sub(b.Clock()) > time.Hour:
			items, err := b.Store.Get(ctx, store.Key{Partition: laterPartition, Sort: stamp(later.At) + "/" + topic})
			if err != nil {
				return err
			}
			return b.Store.Write(ctx, remove, store.Put(items[0]))
		default:
			e.Due = later.At
		}
		if err = b.Store.Write(ctx, e.put()); err == nil {
			b.nudge(ctx, topic, e.Due)
		}
		return err
	})
}

func stamp(t time.Time) string { return fmt.Sprintf("%015d", t.UnixMilli()) }

// Sweep nudges each topic that is due before the next sweep, which comes within ahead.
func (b *Queue) Sweep(ctx context.Context, ahead time.Duration) error {
	now := b.Clock()
	err := store.Each(ctx, b.Store, store.Query{Partition: laterPartition, Before: stamp(now)}, func(item store.Item) error {
		_, topic, _ := strings.Cut(item.Sort, "/")
		return store.RetryOnConflict(ctx, func() error { return b.Mark(ctx, topic, store.Delete(item.Key, store.AnyVersion)) })
	})
	return errors.Join(err, store.Each(ctx, b.Store, store.Query{Partition: boardPartition}, func(item store.Item) error {
		var e entry
		err := store.Decode(item, &e)
		if err == nil && e.Due.Before(now.Add(ahead)) && !e.Until.After(now) {
			b.nudge(ctx, item.Sort, e.Due)
		}
		return err
	}))
}

// Topics returns all that have work to do, now or later.
func (b *Queue) Topics(ctx context.Context) (topics []string, _ error) {
	err := store.Each(ctx, b.Store, store.Query{Partition: boardPartition}, func(item store.Item) error {
		topics = append(topics, item.Sort)
		return nil
	})
	err = errors.Join(err, store.Each(ctx, b.Store, store.Query{Partition: laterPartition}, func(item store.Item) error {
		_, topic, _ := strings.Cut(item.Sort, "/")
		topics = append(topics, topic)
		return nil
	}))
	return topics, err
}
