package simulation

import (
	"errors"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/testkit"
)

// maxSkew is the most that the clock of any process is off.
const maxSkew = 2 * time.Second

// faultRates holds the probability of each kind of fault. Each seed has its own rates.
type faultRates struct {
	// These faults happen to a call to a port.
	crash          float64 // The calling process dies, just before or just after the call.
	throttle       float64 // The call fails, and has no effect.
	unacknowledged float64 // The call has its effect, but seems to fail.
	slowCall       float64 // The call takes up to 20 seconds.

	// These faults happen to an event or a callout.
	eventLost    float64
	eventLate    float64
	eventDoubled float64
	calloutLost  float64

	// These faults happen to a task.
	noCapacity  float64 // The runner refuses the launch.
	twin        float64 // The launch is carried out twice, so the task has two agents.
	machineLost float64 // The machine disappears.
	agentHung   float64 // The agent stops working, and leaves the user's code running.
}

func (s *scheduler) randomFaultRates() faultRates {
	return faultRates{
		crash:          s.randomRate(0.02),
		throttle:       s.randomRate(0.03),
		unacknowledged: s.randomRate(0.04),
		slowCall:       s.randomRate(0.02),
		eventLost:      s.randomRate(0.5),
		eventLate:      s.randomRate(0.3),
		eventDoubled:   s.randomRate(0.3),
		calloutLost:    s.randomRate(0.4),
		noCapacity:     s.randomRate(0.2),
		twin:           s.randomRate(0.2),
		machineLost:    s.randomRate(0.1),
		agentHung:      s.randomRate(0.05),
	}
}

// randomRate returns a rate from zero to maxRate. One time in five it is exactly zero.
// So each seed leaves some kinds of fault out, and its jobs get far enough to meet the other kinds.
func (s *scheduler) randomRate(maxRate float64) float64 {
	return maxRate * max(s.random.Float64()*1.25-0.25, 0)
}

// randomSkew returns the error of a new process's clock, which may be slow or fast.
func (w *world) randomSkew() time.Duration {
	return w.upTo(2*w.skewLimit) - w.skewLimit
}

// injectFault decides whether a fault happens now. If so, it counts the fault under its name.
func (w *world) injectFault(name string, rate float64) bool {
	if !w.chance(rate) {
		return false
	}
	w.counts[name]++
	return true
}

// latency returns how long one call to a port takes.
func (w *world) latency() time.Duration {
	if w.chance(w.faults.slowCall) {
		return w.upTo(20 * time.Second)
	}
	return time.Millisecond + w.upTo(30*time.Millisecond)
}

// sendEvent runs a handler in a new process. The event may be lost, late or doubled, so events also arrive out of order.
func (w *world) sendEvent(handler func(*process)) {
	if w.injectFault("event lost", w.faults.eventLost) {
		return
	}
	copies := 1
	if w.injectFault("event doubled", w.faults.eventDoubled) {
		copies = 2
	}

	for range copies {
		delay := w.upTo(200 * time.Millisecond)
		if w.injectFault("event late", w.faults.eventLate) {
			delay = w.upTo(5 * time.Minute)
		}
		w.spawn(delay, handler)
	}
}

// inOutage reports whether a pool or a receiver of callouts is down at present.
func (w *world) inOutage(name string) bool {
	return w.now.Before(w.outageEnds[name])
}

var errCrashed = errors.New("the process has crashed")

// isInjected reports whether the simulation's own faults caused an error.
func isInjected(err error) bool {
	return errors.Is(err, errCrashed) || errors.Is(err, testkit.ErrInjected) || fault.CodeOf(err) == fault.Unavailable
}

// failUnlessInjected fails the run if the planner returned an error that no injected fault explains.
func (w *world) failUnlessInjected(ident string, err error) {
	if err != nil && !isInjected(err) {
		w.fail("job %s: the planner failed: %v", ident, err)
	}
}
