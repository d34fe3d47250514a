package ratelimit

import (
	"context"
	"sync"
)

// Semaphores limits how many things each caller has in progress at one time. The zero Semaphores is ready for use.
type Semaphores struct {
	mutex    sync.Mutex
	byCaller map[string]*semaphore
}

// semaphore belongs to one caller. It is kept only while a call holds it or waits for it.
type semaphore struct {
	// slots has one element for each thing in progress.
	slots chan struct{}
	// references counts the calls that hold a slot or wait for one.
	references int
}

// Acquire waits until the caller has fewer than limit things in progress, and then counts one more until release is called.
// limit must be the same in every call.
func (s *Semaphores) Acquire(ctx context.Context, caller string, limit int) (release func(), err error) {
	slots := s.addReference(caller, limit)
	select {
	case slots <- struct{}{}:
		release = func() {
			<-slots
			s.dropReference(caller)
		}
		return release, nil
	case <-ctx.Done():
		s.dropReference(caller)
		return nil, ctx.Err()
	}
}

// addReference returns the slots of the caller's semaphore, which it creates if necessary.
func (s *Semaphores) addReference(caller string, limit int) chan struct{} {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if s.byCaller == nil {
		s.byCaller = map[string]*semaphore{}
	}
	if s.byCaller[caller] == nil {
		s.byCaller[caller] = &semaphore{slots: make(chan struct{}, limit)}
	}
	s.byCaller[caller].references++
	return s.byCaller[caller].slots
}

func (s *Semaphores) dropReference(caller string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.byCaller[caller].references--
	if s.byCaller[caller].references == 0 {
		delete(s.byCaller, caller)
	}
}
