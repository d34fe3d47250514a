package localstack

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/lambda"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/localstack/emulator"
)

// faultInjector draws the same random numbers in every run. Which call gets which number depends on timing.
type faultInjector struct {
	mutex  sync.Mutex
	random *rand.Rand

	// counts says how often each fault was chosen. It needs no lock, because the proxy chooses one fault at a time.
	counts map[emulator.Fault]int
}

// percentile returns a random number from 0 to 99.
func (f *faultInjector) percentile() int {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.random.IntN(100)
}

// chooseFault makes any call fail now and then. It is hardest on calls that launch something or that ask for a wake-up.
func (f *faultInjector) chooseFault(call emulator.Call) emulator.Fault {
	isWakeUp := call.Operation == "SendMessage" || (call.Service == "scheduler" && call.Method != http.MethodDelete)
	isLaunch := call.Operation == "RunTask" || call.Operation == "RunInstances"
	n := f.percentile()

	fault := emulator.NoFault
	switch {
	case isWakeUp && f.counts[emulator.Dropped] == 0:
		fault = emulator.Dropped // This is the rarest fault, so chance alone might never choose it.
	case n < 8, isLaunch && n < 20:
		fault = emulator.Throttled
	case n < 11, isLaunch && n < 40:
		fault = emulator.ReplyLost
	case (isWakeUp || isLaunch) && n < 55:
		fault = emulator.Doubled
	case isWakeUp && n < 70:
		fault = emulator.Dropped
	}
	f.counts[fault]++
	return fault
}

// deliverEvent drops three events in ten, and doubles as many.
// It delays each copy by up to three seconds, which changes the order of events.
func (f *faultInjector) deliverEvent(deliver func()) {
	n := f.percentile()
	copies := 1
	switch {
	case n < 30:
		copies = 0
	case n < 60:
		copies = 2
	}
	for range copies {
		time.Sleep(time.Duration(f.percentile()) * 30 * time.Millisecond)
		deliver()
	}
}

func (f *faultInjector) start(d deployment) {
	d.InjectFaults(f.chooseFault)
	d.InterceptEvents(f.deliverEvent)
	d.StandIn.SetNoCapacity(func(_, _ string) bool { return f.percentile() < 25 })
}

func stopFaults(d deployment) {
	d.InjectFaults(nil)
	d.InterceptEvents(nil)
	d.StandIn.SetNoCapacity(nil)
}

// enableStream turns on or off the delivery of the table's changes to the functions.
func (d deployment) enableStream(t *testing.T, enabled bool) {
	for _, logicalID := range d.stack.LogicalIDs("AWS::Lambda::EventSourceMapping") {
		var mapping struct{ StartingPosition string }
		testkit.Check(t, d.stack.Properties(logicalID, &mapping))
		if mapping.StartingPosition == "" {
			continue // This mapping reads a queue.
		}
		input := &lambda.UpdateEventSourceMappingInput{UUID: new(d.stack.Physical[logicalID]), Enabled: &enabled}
		testkit.Must(lambda.NewFromConfig(d.AWS).UpdateEventSourceMapping(t.Context(), input))
	}
}

// sweepRepeatedly starts a sweep every three seconds, until ctx ends.
func (d deployment) sweepRepeatedly(ctx context.Context) {
	for {
		_ = d.sweep(ctx) // The next sweep makes up for one that fails.
		if err := retry.Sleep(ctx, 3*time.Second); err != nil {
			return
		}
	}
}

// countedJob is a job whose runs are counted.
type countedJob struct {
	ident string
	runs  *apitest.Barrier
	want  document.Status
}

// bookCountedJobs books eight jobs. Two of them fail by design, and three need an instance.
func bookCountedJobs(t *testing.T, d deployment) []countedJob {
	var jobs []countedJob
	for i := range 8 {
		job := countedJob{runs: apitest.NewBarrier(t), want: document.Completed}
		job.runs.Open()

		lastStep := "say=done"
		if i%4 == 1 {
			lastStep = "exit=3"
			job.want = document.Failed
		}
		request := d.Request(job.runs.Step, "say=ran", "sleep=2s", lastStep)
		if i%3 == 0 {
			request += "resources: {compute: {extras: {type: gpu}}}"
		}
		job.ident = d.caller(t).Book(request).Ident
		jobs = append(jobs, job)
	}
	return jobs
}

// hasReleasedBooking reads the table directly, because the functions that serve the API meet the injected faults too.
func (j countedJob) hasReleasedBooking(t *testing.T, d deployment) bool {
	records := d.records(t, "job/"+j.ident)
	return len(records) > 0 && !bytes.Contains(records[0], []byte(`"booked"`))
}

// checkRanAtMostOnce checks that a job either ran once and ended as it should, or missed its start and never ran.
func (j countedJob) checkRanAtMostOnce(t *testing.T, d deployment) (ran bool) {
	caller := d.caller(t)
	job := caller.Job(j.ident)
	log := caller.Logs(j.ident)
	runs := j.runs.Arrivals()
	if job.Status == j.want && runs == 1 && strings.HasPrefix(log, "ran\n") {
		return true
	}

	missedStart := job.Status == document.Failed && job.Reason.Code == document.MissedStart
	if !missedStart || runs != 0 {
		t.Errorf("got %s (%+v) after %d runs, with %q; want %s after one, or a missed start after none",
			job.Status, job.Reason, runs, log, j.want)
	}
	return false
}

func (j countedJob) checkOneInstanceAtATime(t *testing.T, d deployment) {
	var previousEnd time.Time
	for _, instance := range d.StandIn.Instances(j.ident) {
		if instance.Created.Before(previousEnd) {
			t.Errorf("job %s had two instances at once", j.ident)
		}
		previousEnd = instance.Ended
	}
}

func testInjectedFaults(t *testing.T, d deployment) {
	// While the stream is off, only a sweep can find these jobs. When it is on again, their changes arrive late.
	d.enableStream(t, false)
	jobs := bookCountedJobs(t, d)

	injector := &faultInjector{random: rand.New(rand.NewPCG(1, 2)), counts: map[emulator.Fault]int{}}
	injector.start(d)
	defer stopFaults(d)
	go d.sweepRepeatedly(t.Context())

	testkit.EventuallyEvery(t, time.Second, "a job has ended without the stream", func() bool {
		return slices.ContainsFunc(jobs, func(job countedJob) bool { return job.hasReleasedBooking(t, d) })
	})
	d.enableStream(t, true)
	for _, job := range jobs {
		testkit.EventuallyEvery(t, pollInterval, "job "+job.ident+" ends", func() bool { return job.hasReleasedBooking(t, d) })
	}
	expectNothingLeft(t, d)
	stopFaults(d)

	ran := 0
	for _, job := range jobs {
		if job.checkRanAtMostOnce(t, d) {
			ran++
		}
		job.checkOneInstanceAtATime(t, d)
	}

	const kindsOfFault = 5 // This counts a call with no fault as one kind.
	t.Logf("%d of %d jobs ran, through the faults %v", ran, len(jobs), injector.counts)
	if ran < len(jobs)/2 || len(injector.counts) != kindsOfFault {
		t.Error("too few jobs ran, or too few kinds of fault came up, to prove anything")
	}
}
