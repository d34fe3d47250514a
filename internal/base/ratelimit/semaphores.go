package ratelimit

import (
	"context"
	"sync"
)

// Semaphores limits how many things each caller has under way at one time. The zero Semaphores is ready.
type Semaphores struct {
	mutex sync.Mutex
	lines map[string]*line
}

// line is kept only while somebody is in it.
type line struct {
	taken   chan struct{}
	members int
}

// Take waits until a caller has fewer than most under way. most must be the same in every call.
func (t *Semaphores) Take(ctx context.Context, caller string, most int) (release func(), _ error) {
	t.mutex.Lock()
	if t.lines == nil {
		t.lines = map[string]*line{}
	}
	l := t.lines[caller]
	if l == nil {
		l = &line{taken: make(chan struct{}, most)}
		t.lines[caller] = l
	}
	l.members++
	t.mutex.Unlock()

	leave := func() {
		t.mutex.Lock()
		defer t.mutex.Unlock()
		if l.members--; l.members == 0 {
			delete(t.lines, caller)
		}
	}
	select {
	case l.taken <- struct{}{}:
		return func() { <-l.taken; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
