package simulation

import (
	"cmp"
	"container/heap"
	"hash"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
)

// scheduler owns the virtual clock and the random numbers, and lets one goroutine run at a time.
type scheduler struct {
	random *rand.Rand
	now    time.Time
	queue  stepQueue
	// lastSerial is the serial number of the step that was queued last.
	lastSerial int
	// history is a hash of the labels of all steps that have run, in their order.
	history hash.Hash64
	// running is the process that the current step has started or resumed, if any.
	running *process
	// backingOff says that a write has just met a conflict, so its goroutine is about to pause before it tries again.
	backingOff bool

	// mutex guards yielded and the processes' own state, because one process may have several goroutines.
	mutex sync.Mutex
	// yielded holds the goroutines that have stopped during the current step, and are not in the queue yet.
	yielded []*step
}

// process is something that runs in a goroutine of its own: a user, an agent, or the handler of an event.
// Each call of the planner is also a process, but it runs in its caller's goroutine.
type process struct {
	*world
	id int
	// skew is how far the process's clock is off.
	skew time.Duration
	// crashed says that nothing that the process does has any effect from now on.
	crashed bool
	// waiting counts the process's goroutines that wait for their turn.
	waiting int
	// finished says that the process's function has returned.
	finished bool
}

// step is one thing that happens at a virtual time. It either runs an action, or resumes a goroutine.
type step struct {
	at time.Time
	// serial orders steps that have the same time.
	serial int

	// action runs in the scheduler's own goroutine. If it is nil, the fields below apply.
	action func()

	process *process
	// label says what the goroutine is about to do.
	label string
	// delay is how long the goroutine waits, or randomLatency.
	delay time.Duration
	// resume is closed when it is the goroutine's turn.
	resume chan struct{}
}

// randomLatency is the delay of a call to a port, for which the scheduler draws a latency.
const randomLatency time.Duration = -1

// stepQueue implements heap.Interface, with the earliest step on top.
type stepQueue []*step

func (q stepQueue) Len() int      { return len(q) }
func (q stepQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }

func (q stepQueue) Less(i, j int) bool {
	if q[i].at.Equal(q[j].at) {
		return q[i].serial < q[j].serial
	}
	return q[i].at.Before(q[j].at)
}

func (q *stepQueue) Push(item any) {
	*q = append(*q, item.(*step))
}

func (q *stepQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// chance returns true with the given probability.
func (s *scheduler) chance(probability float64) bool {
	return s.random.Float64() < probability
}

// upTo returns a random duration from zero to limit, in whole milliseconds.
func (s *scheduler) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(limit) + 1)).Truncate(time.Millisecond)
}

// pick returns one of the choices at random. A choice that is listed twice is twice as likely.
func pick[T any](p *process, choices ...T) T {
	return choices[p.random.IntN(len(choices))]
}

func (s *scheduler) enqueue(next *step, delay time.Duration) {
	s.lastSerial++
	next.serial = s.lastSerial
	next.at = s.now.Add(max(delay, 0))
	heap.Push(&s.queue, next)
}

// after schedules an action. The action takes no virtual time, so it must not call a port or sleep.
func (s *scheduler) after(delay time.Duration, action func()) {
	s.enqueue(&step{action: action}, delay)
}

// spawn starts a new process after a delay.
func (w *world) spawn(delay time.Duration, run func(*process)) {
	w.after(delay, func() {
		p := &process{world: w, id: w.lastSerial, skew: w.randomSkew()}
		w.running = p
		go func() {
			run(p)

			w.mutex.Lock()
			defer w.mutex.Unlock()
			p.finished = true
		}()
	})
}

// yield blocks the calling goroutine until the scheduler gives it its next turn.
func (p *process) yield(label string, delay time.Duration) {
	next := &step{process: p, label: label, delay: delay, resume: make(chan struct{})}

	p.mutex.Lock()
	p.yielded = append(p.yielded, next)
	p.waiting++
	p.mutex.Unlock()

	<-next.resume
}

func (p *process) sleep(duration time.Duration) {
	p.yield("sleep", max(duration, 0))
}

// clock returns the time as this process sees it.
func (p *process) clock() time.Time {
	return p.now.Add(p.skew)
}

// runNextStep moves the clock to the earliest step and runs it. It returns when every goroutine is blocked again.
func (w *world) runNextStep() {
	next := heap.Pop(&w.queue).(*step)
	w.now = next.at
	w.running = next.process

	if next.action != nil {
		next.action()
	} else {
		_, _ = io.WriteString(w.history, next.label) // Writing to a hash cannot fail.
		next.process.waiting--
		close(next.resume)
	}

	if w.running != nil {
		w.waitForRunningProcess()
		w.enqueueYielded()
	}
}

// waitForRunningProcess returns once the running process has yielded or finished.
//
// A blocked process that has done neither is in the pause that follows a conflict in the store. That pause is on the clock
// of package synctest, not on the simulation's clock, and only the store's retry loop reads that clock. The sleep here is at
// least as long as any such pause, and it divides the loop's timeout evenly. So the random length of the pause decides nothing.
func (s *scheduler) waitForRunningProcess() {
	for {
		synctest.Wait()
		yieldedOrFinished := s.running.waiting > 0 || s.running.finished
		if yieldedOrFinished && !s.backingOff {
			return
		}
		s.backingOff = false
		time.Sleep(store.LongestPause)
	}
}

// enqueueYielded schedules the next turn of each goroutine that yielded during the current step.
func (w *world) enqueueYielded() {
	// The goroutines of one process yield in an order that the Go runtime chooses. Sorting makes the run repeatable.
	slices.SortFunc(w.yielded, func(a, b *step) int {
		return cmp.Or(cmp.Compare(a.process.id, b.process.id), cmp.Compare(a.label, b.label))
	})
	for _, next := range w.yielded {
		delay := next.delay
		if delay == randomLatency {
			delay = w.latency()
		}
		w.enqueue(next, delay)
	}
	w.yielded = w.yielded[:0]
}
