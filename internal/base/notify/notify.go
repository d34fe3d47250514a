// Package notify lets calls wait for a record to change.
package notify

import (
	"context"
	"sync"
	"time"
)

// Notifier is rung by whoever changes a record. Those who wait also look every second, since
// the change may be made by another process. The zero Notifier is ready for use.
type Notifier struct {
	mutex   sync.Mutex
	waiting map[string]map[chan struct{}]bool
	closed  bool
}

// Watch calls look at once, and then after each change, until it returns true or the time is up.
func (b *Notifier) Watch(ctx context.Context, key string, patience time.Duration, look func() bool) {
	rung := make(chan struct{}, 1)
	open := b.add(key, rung)
	defer b.remove(key, rung)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !look() && open {
		select {
		case _, open = <-rung:
		case <-time.After(time.Second):
		case <-ctx.Done():
			return
		}
	}
}

// Notify wakes those who watch a key.
func (b *Notifier) Notify(key string) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for rung := range b.waiting[key] {
		select {
		case rung <- struct{}{}:
		default:
		}
	}
}

// Close ends every wait, now and later, so that a server can shut down.
func (b *Notifier) Close() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, watchers := range b.waiting {
		for rung := range watchers {
			close(rung)
		}
	}
	b.waiting, b.closed = nil, true
}

func (b *Notifier) add(key string, rung chan struct{}) (open bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.closed {
		return false
	}
	if b.waiting == nil {
		b.waiting = map[string]map[chan struct{}]bool{}
	}
	if b.waiting[key] == nil {
		b.waiting[key] = map[chan struct{}]bool{}
	}
	b.waiting[key][rung] = true
	return true
}

func (b *Notifier) remove(key string, rung chan struct{}) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if delete(b.waiting[key], rung); len(b.waiting[key]) == 0 {
		delete(b.waiting, key)
	}
}
