// Package notify lets calls wait for a record to change.
package notify

import (
	"context"
	"sync"
	"time"
)

// pollInterval is how often a watcher checks without a notification, because another process may have made the change.
const pollInterval = time.Second

// Notifier connects the code that changes a record with the calls that wait for the change.
// The zero Notifier is ready for use.
type Notifier struct {
	mutex sync.Mutex
	// watchers holds, for each key, the channels of the calls that watch it.
	watchers map[string]map[chan struct{}]bool
	closed   bool
}

// Watch calls done immediately, then after each notification for the key, and also every second.
// It returns when done returns true, the timeout passes, ctx ends, or the Notifier is closed.
func (n *Notifier) Watch(ctx context.Context, key string, timeout time.Duration, done func() bool) {
	// The watcher is added before the first check, and its channel has a buffer. So a change during a check is not missed.
	changed := make(chan struct{}, 1)
	open := n.addWatcher(key, changed)
	defer n.removeWatcher(key, changed)

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	for {
		if done() {
			return
		}
		if !open {
			return
		}
		select {
		case _, open = <-changed:
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return
		}
	}
}

// Notify wakes the calls that watch a key. It never blocks.
func (n *Notifier) Notify(key string) {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	for changed := range n.watchers[key] {
		select {
		case changed <- struct{}{}:
		default: // This watcher already has a notification that it has not read.
		}
	}
}

// Close makes every present and future Watch return after one more check, so that a server can shut down.
func (n *Notifier) Close() {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	for _, channels := range n.watchers {
		for changed := range channels {
			close(changed)
		}
	}
	n.watchers = nil
	n.closed = true
}

// addWatcher returns false, and adds nothing, if the Notifier is closed.
func (n *Notifier) addWatcher(key string, changed chan struct{}) bool {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	if n.closed {
		return false
	}
	if n.watchers == nil {
		n.watchers = map[string]map[chan struct{}]bool{}
	}
	if n.watchers[key] == nil {
		n.watchers[key] = map[chan struct{}]bool{}
	}
	n.watchers[key][changed] = true
	return true
}

func (n *Notifier) removeWatcher(key string, changed chan struct{}) {
	n.mutex.Lock()
	defer n.mutex.Unlock()

	delete(n.watchers[key], changed)
	if len(n.watchers[key]) == 0 {
		delete(n.watchers, key)
	}
}
