package simulation

import (
	"cmp"
	"container/heap"
	"errors"
	"hash"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// scheduler owns the virtual clock, and lets one goroutine run at a time.
type scheduler struct {
	random *rand.Rand
	now    time.Time
	agenda agenda
	// history is a hash of all that has happened, in its order.
	history hash.Hash64
	serial  int

	mutex sync.Mutex
	// arrived are the stops since the scheduler last looked. running is the process that has been let go, until it stops or ends.
	arrived []*stop
	running *process
}

// process is one call of a function, or one user, or one agent.
type process struct {
	*world
	id int
	// skew is how far its clock is off. Once it is dead, nothing that it does has any effect.
	skew time.Duration
	dead bool
	// stopped counts its goroutines that wait for their turn.
	stopped int
	ended   bool
}

// stop is a goroutine that waits for its turn, or else something for the scheduler itself to do.
type stop struct {
	at     time.Time
	serial int
	do     func()

	process *process
	what    string
	// pause is negative for a call, which takes as long as the scheduler likes.
	pause time.Duration
	turn  chan struct{}
}

type agenda []*stop

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(*stop)) }
func (a agenda) Less(i, j int) bool {
	return cmp.Or(a[i].at.Compare(a[j].at), a[i].serial-a[j].serial) < 0
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

func (s *scheduler) chance(p float64) bool { return s.random.Float64() < p }

func (s *scheduler) upTo(d time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(d) + 1)).Truncate(time.Millisecond)
}

func (s *scheduler) add(st *stop, delay time.Duration) {
	s.serial++
	st.at, st.serial = s.now.Add(max(delay, 0)), s.serial
	heap.Push(&s.agenda, st)
}

// after has the scheduler do something that takes no time.
func (s *scheduler) after(delay time.Duration, do func()) { s.add(&stop{do: do}, delay) }

// start has a process begin after a delay.
func (w *world) start(delay time.Duration, run func(*process)) {
	w.after(delay, func() {
		p := &process{world: w, id: w.serial, skew: w.upTo(2*w.faults.skew) - w.faults.skew}
		w.running = p
		go func() {
			run(p)
			w.mutex.Lock()
			defer w.mutex.Unlock()
			p.ended = true
		}()
	})
}

// yield waits for the next turn.
func (p *process) yield(what string, pause time.Duration) {
	st := &stop{process: p, what: what, pause: pause, turn: make(chan struct{})}
	p.mutex.Lock()
	p.arrived, p.stopped = append(p.arrived, st), p.stopped+1
	p.mutex.Unlock()
	<-st.turn
}

func (p *process) sleep(d time.Duration) { p.yield("sleep", max(d, 0)) }

func (p *process) clock() time.Time { return p.now.Add(p.skew) }

var errCrashed = errors.New("the process has crashed")

// advance does the next thing on the agenda, and waits until all is still again.
func (w *world) advance() {
	next := heap.Pop(&w.agenda).(*stop)
	if w.now, w.running = next.at, next.process; next.do != nil {
		next.do()
	} else {
		_, _ = io.WriteString(w.history, next.what) // to a hash
		next.process.stopped--
		close(next.turn)
	}
	if w.running == nil {
		return
	}
	// A process that has neither stopped nor ended is in the pause after a conflict. That is on the bubble's clock, which only
	// store.Retry reads. This sleep outlasts any such pause and divides its patience, so the pause's length decides nothing.
	for synctest.Wait(); w.running.stopped == 0 && !w.running.ended || w.backingOff; synctest.Wait() {
		w.backingOff = false
		time.Sleep(store.LongestPause)
	}
	slices.SortFunc(w.arrived, func(a, b *stop) int { return cmp.Or(a.process.id-b.process.id, cmp.Compare(a.what, b.what)) })
	for _, st := range w.arrived {
		if st.pause < 0 {
			st.pause = w.latency()
		}
		w.add(st, st.pause)
	}
	w.arrived = w.arrived[:0]
}
