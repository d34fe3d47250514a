package service

import (
	"context"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/identity"
	"github.com/execplan/execplan/internal/job"
)

// Changed tells the calls that wait on a job that its record has changed. Where no
// feed reaches this process, they find out by reading it every second.
func (s *Service) Changed(ident string) { s.watchers.notify(ident) }

// StopWaiting ends every wait, now and later, so that a server can shut down.
func (s *Service) StopWaiting() { s.stopWaiting() }

// Wait returns the job as soon as done says so, or as it is when patience or ctx runs out.
func (s *Service) Wait(ctx context.Context, who identity.Identity, ident string, patience time.Duration, done func(job.Job) bool) (j job.Job, err error) {
	s.watch(ctx, ident, patience, func(ctx context.Context) bool {
		j, err = s.Job(ctx, who, ident)
		return err != nil || done(j)
	})
	return j, err
}

// watch calls look at once, and then after each change, until it returns true or the time is up.
func (s *Service) watch(ctx context.Context, ident string, patience time.Duration, look func(context.Context) bool) {
	changed := s.watchers.add(ident)
	defer s.watchers.remove(ident, changed)
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !look(ctx) {
		select {
		case <-changed:
		case <-time.After(time.Second):
		case <-waiting.Done():
			return
		case <-s.stopping:
			return
		}
	}
}

// watchers are the calls that wait, by the job that they wait on.
type watchers struct {
	mutex sync.Mutex
	byJob map[string]map[chan struct{}]bool
}

func (w *watchers) add(ident string) chan struct{} {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.byJob == nil {
		w.byJob = map[string]map[chan struct{}]bool{}
	}
	if w.byJob[ident] == nil {
		w.byJob[ident] = map[chan struct{}]bool{}
	}
	changed := make(chan struct{}, 1)
	w.byJob[ident][changed] = true
	return changed
}

func (w *watchers) remove(ident string, changed chan struct{}) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if delete(w.byJob[ident], changed); len(w.byJob[ident]) == 0 {
		delete(w.byJob, ident)
	}
}

func (w *watchers) notify(ident string) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for changed := range w.byJob[ident] {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}
