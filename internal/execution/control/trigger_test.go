package control_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

// withTrigger makes a job wait for a trigger. Its start range is from 13:00 to 14:00, and the sandbox's clock starts at noon.
const withTrigger = `
triggers:
  spec:
    conditions:
    - {name: status, value: COMPLETED, action: start}
    - {name: status, value: "FAILED, CANCELLED", action: cancel}
datetime: {start: 2027-01-04T13:00Z/PT1H}`

func newTriggeredJob(t *testing.T) (*coretest.Sandbox, string) {
	s := coretest.New(t)
	return s, executiontest.Book(s, withTrigger)
}

func callTrigger(s *coretest.Sandbox, ident, status string) document.TriggerReply {
	key := executiontest.Job(s, ident).TriggerKeys[0]
	return testkit.Must(s.Trigger(s.T.Context(), ident, key, map[string]string{"status": status}))
}

// isLaunchedAfter advances the clock, reconciles a job, and reports whether the job has a task.
func isLaunchedAfter(s *coretest.Sandbox, ident string, elapsed time.Duration) bool {
	s.Clock.Advance(elapsed)
	s.MustReconcile(ident)
	return len(s.Runner.TasksOf(ident)) > 0
}

func TestTheTimingRulesOfTriggers(t *testing.T) {
	t.Run("an early call is remembered", testEarlyCall)
	t.Run("with no call the job waits, and a call in the range starts it", testCallAtTheLastInstant)
	t.Run("the end of the range cancels it, and a late call does nothing", testLateCall)
	t.Run("capacity is held from the start of the range to the last end", testCapacityIsHeld)
	t.Run("a job that does not come up fails an allowance after its call", testTaskThatNeverStarts)
	t.Run("a huge call still cancels", testHugeCall)
	t.Run("a cancel stops a job that is running", testCancelWhileRunning)
}

func testEarlyCall(t *testing.T) {
	s, ident := newTriggeredJob(t)
	testkit.Equal(t, "whether the call changed the job", callTrigger(s, ident, "COMPLETED").Changed, true)

	// The pool's lead time is one minute.
	testkit.Equal(t, "whether it is launched at 12:58", isLaunchedAfter(s, ident, 58*time.Minute), false)
	testkit.Equal(t, "whether it is launched at 12:59", isLaunchedAfter(s, ident, time.Minute), true)
}

func testCallAtTheLastInstant(t *testing.T) {
	s, ident := newTriggeredJob(t)
	if isLaunchedAfter(s, ident, 2*time.Hour) {
		t.Fatal("the job was launched with no call")
	}

	callTrigger(s, ident, "completed")
	// The range is over, but the task still gets the time to come up.
	s.Clock.Advance(5 * time.Minute)
	s.Start(ident).Exit(0, nil)
	executiontest.ExpectEnded(s, ident, document.Completed)
}

func testLateCall(t *testing.T) {
	s, ident := newTriggeredJob(t)
	s.MustReconcile(ident)
	executiontest.AdvanceTo(s, executiontest.WakeUp(s, ident))

	testkit.Equal(t, "whether a call before reconciling changed the job", callTrigger(s, ident, "COMPLETED").Changed, false)
	s.MustReconcile(ident)
	testkit.Equal(t, "whether a call after reconciling changed the job", callTrigger(s, ident, "COMPLETED").Changed, false)

	testkit.Equal(t, "the job's reason", executiontest.Job(s, ident).Reason.Code, document.NeverTriggered)
	executiontest.ExpectEnded(s, ident, document.Cancelled)
}

func testCapacityIsHeld(t *testing.T) {
	s := coretest.New(t)
	executiontest.Book(s, executiontest.WholePool+withTrigger)

	next := executiontest.EarliestStart(s, "datetime: {start: 2027-01-04T13:00Z/P1D}")
	testkit.Equal(t, "the hour in which the next job can start", next.Hour(), 15)
}

func testTaskThatNeverStarts(t *testing.T) {
	s, ident := newTriggeredJob(t)
	s.Clock.Advance(time.Hour)
	callTrigger(s, ident, "COMPLETED")
	s.MustReconcile(ident)

	s.Clock.Advance(7 * time.Minute)
	s.MustReconcile(ident)
	executiontest.ExpectEnded(s, ident, document.Failed)
}

func testHugeCall(t *testing.T) {
	s, ident := newTriggeredJob(t)
	callTrigger(s, ident, "FAILED"+strings.Repeat(" ", 250_000))
	s.MustReconcile(ident)
	executiontest.ExpectEnded(s, ident, document.Cancelled)
}

func testCancelWhileRunning(t *testing.T) {
	s, ident := newTriggeredJob(t)
	callTrigger(s, ident, "COMPLETED")
	s.Clock.Advance(time.Hour)
	agent := s.Start(ident)

	callTrigger(s, ident, "CANCELLED")
	agent.Exit(143, nil)
	executiontest.ExpectEnded(s, ident, document.Cancelled)
}

// cancellations are the three things that can cancel a job that waits for a trigger.
var cancellations = []struct {
	reason document.Code
	cause  func(s *coretest.Sandbox, ident string)
}{
	{document.NeverTriggered, func(s *coretest.Sandbox, ident string) {
		s.Clock.Advance(time.Second)
		s.MustReconcile(ident)
	}},
	{document.TriggerCancel, func(s *coretest.Sandbox, ident string) {
		callTrigger(s, ident, "FAILED")
	}},
	{document.UserCancel, func(s *coretest.Sandbox, ident string) {
		_, _ = s.Cancel(s.T.Context(), executiontest.Owner, ident) // This is refused if the job has ended.
	}},
}

// At the last instant of a job's range, three calls to start it race with one cancellation.
func TestRacingTriggersLeaveOneOutcome(t *testing.T) {
	const startCalls = 3
	for round := range 30 {
		cancellation := cancellations[round%len(cancellations)]
		cancellationPosition := round / len(cancellations) % startCalls
		s, ident := newTriggeredJob(t)
		s.Clock.Advance(2 * time.Hour)

		var winners atomic.Int32
		var calls sync.WaitGroup
		for position := range startCalls {
			if position == cancellationPosition {
				calls.Go(func() { cancellation.cause(s, ident) })
			}
			calls.Go(func() {
				if callTrigger(s, ident, "COMPLETED").Changed {
					winners.Add(1)
				}
				s.MustReconcile(ident)
			})
		}
		calls.Wait()
		s.MustReconcile(ident)
		// A launch can arrive after another call has ended the job. Its agent gets no claim, and the sweep removes its task.
		testkit.Check(t, s.Sweep(t.Context(), s.MustReconcile))
		expectOneOutcome(s, ident, int(winners.Load()), cancellation.reason)
	}
}

// expectOneOutcome checks a job after a race. winners is how many calls were told that they had started it.
func expectOneOutcome(s *coretest.Sandbox, ident string, winners int, cancelReason document.Code) {
	job := executiontest.Job(s, ident)
	wasTriggered := !job.Triggered.IsZero()
	if winners > 1 || (winners == 1) != wasTriggered {
		s.T.Fatalf("%d calls were told that they started a job that was triggered at %v", winners, job.Triggered)
	}

	// The end of the range cannot cancel a job that was triggered in time. The other two cancellations can.
	if wasTriggered && cancelReason == document.NeverTriggered {
		s.Start(ident).Exit(0, nil)
		executiontest.ExpectEnded(s, ident, document.Completed)
		return
	}
	executiontest.ExpectEnded(s, ident, document.Cancelled)
	testkit.Equal(s.T, "the job's reason", job.Reason.Code, cancelReason)
}

func TestATriggerOfAnOfferThatWasNotTakenDoesNothing(t *testing.T) {
	s := coretest.New(t)
	offered := executiontest.Plan(s, withTrigger)[0]

	_, err := s.Trigger(t.Context(), offered.Ident, offered.TriggerKeys[0], map[string]string{"status": "COMPLETED"})
	testkit.Equal(t, "the answer while the offer is open", fault.CodeOf(err), fault.WrongStatus)

	s.Clock.Advance(time.Hour)
	testkit.Equal(t, "whether a call changed the expired offer", callTrigger(s, offered.Ident, "COMPLETED").Changed, false)
	testkit.Equal(t, "the number of tasks", len(testkit.Must(s.Runner.List(t.Context()))), 0)
}
