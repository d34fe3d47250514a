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

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/localstack/emulator"
)

// spoiler draws the same series of faults in every run. Which call meets which is up to the race.
type spoiler struct {
	mutex  sync.Mutex
	random *rand.Rand
	faults map[emulator.Fault]int
}

func (s *spoiler) draw() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.random.IntN(100)
}

func (s *spoiler) call(c emulator.Call) (fault emulator.Fault) {
	isWakeUp := c.Operation == "SendMessage" || c.Service == "scheduler" && c.Method != http.MethodDelete
	creates := c.Operation == "RunTask" || c.Operation == "RunInstances"
	switch n := s.draw(); {
	case n < 8, creates && n < 20:
		fault = emulator.Throttled
	case n < 11, creates && n < 40:
		fault = emulator.Unheard
	case (isWakeUp || creates) && n < 55:
		fault = emulator.Doubled
	case isWakeUp && n < 70:
		fault = emulator.Swallowed
	}
	s.faults[fault]++ // the front holds its lock
	return fault
}

// event drops three in ten, doubles as many, and delays each copy by up to three seconds, which reorders them.
func (s *spoiler) event(deliver func()) {
	for range []int{0, 0, 0, 1, 1, 1, 1, 2, 2, 2}[s.draw()%10] {
		time.Sleep(time.Duration(s.draw()) * 30 * time.Millisecond)
		deliver()
	}
}

func (d deployment) setStream(t *testing.T, on bool) {
	for _, logical := range d.stack.Logical("AWS::Lambda::EventSourceMapping") {
		var mapping struct{ StartingPosition string }
		if testkit.Check(t, d.stack.Properties(logical, &mapping)); mapping.StartingPosition != "" {
			testkit.Must(lambda.NewFromConfig(d.AWS).UpdateEventSourceMapping(t.Context(), &lambda.UpdateEventSourceMappingInput{UUID: new(d.stack.Physical[logical]), Enabled: &on}))
		}
	}
}

func chaos(t *testing.T, d deployment) {
	c := d.caller(t)
	// With the stream off, nothing tells of these jobs but the sweep. What it held back comes late, below.
	d.setStream(t, false)
	type trial struct {
		ident string
		door  *apitest.Door
		want  document.Status
	}
	var trials []trial
	for i := range 8 {
		tr, last, more := trial{door: apitest.NewDoor(t), want: document.Completed}, "say=done", ""
		if i%4 == 1 {
			tr.want, last = document.Failed, "exit=3"
		}
		if i%3 == 0 {
			more = "resources: {compute: {extras: {type: gpu}}}"
		}
		tr.door.Open()
		tr.ident = c.Book(d.Request(tr.door.Step, "say=ran", "sleep=2s", last) + more).Ident
		trials = append(trials, tr)
	}

	s := &spoiler{random: rand.New(rand.NewPCG(1, 2)), faults: map[emulator.Fault]int{}}
	d.Meddle(s.call)
	d.MeddleWithEvents(s.event)
	d.StandIn.SetFull(func(_, _ string) bool { return s.draw() < 25 })
	calm := func() { d.Meddle(nil); d.MeddleWithEvents(nil); d.StandIn.SetFull(nil) }
	defer calm()
	sweeping, stop := context.WithCancel(t.Context())
	defer stop()
	go func() {
		for ; sweeping.Err() == nil; time.Sleep(3 * time.Second) {
			_ = d.Fire(sweeping, d.sweepRule(), nil) // one more is on its way
		}
	}()

	// The test's own reads are not spoiled, though the functions that serve them are.
	ended := func(tr trial) bool {
		return len(d.scan(t, "job/"+tr.ident)) > 0 && !bytes.Contains(d.scan(t, "job/"+tr.ident)[0], []byte(`"booked"`))
	}
	testkit.Eventually(t, "a job has ended without the stream", func() bool { time.Sleep(time.Second); return slices.ContainsFunc(trials, ended) })
	d.setStream(t, true)
	for _, tr := range trials {
		testkit.Eventually(t, "job "+tr.ident+" ends", func() bool { time.Sleep(200 * time.Millisecond); return ended(tr) })
	}
	expectNothingLeft(t, d)
	calm()

	ran := 0
	for _, tr := range trials {
		switch j, runs := c.Job(tr.ident), tr.door.Knocks(); {
		case j.Status == tr.want && runs == 1 && strings.HasPrefix(c.Logs(tr.ident), "ran\n"):
			ran++
		case j.Status != document.Failed || j.Reason.Code != document.MissedStart || runs != 0:
			t.Errorf("got %s (%+v) after %d runs, with %q; want %s after one, or a missed start after none", j.Status, j.Reason, runs, c.Logs(tr.ident), tr.want)
		}
		var lastEnd time.Time
		for _, instance := range d.StandIn.Instances(tr.ident) {
			if instance.Created.Before(lastEnd) {
				t.Errorf("job %s had two instances at once", tr.ident)
			}
			lastEnd = instance.Ended
		}
	}
	if t.Logf("%d of %d jobs ran, through the faults %v", ran, len(trials), s.faults); ran < len(trials)/2 || len(s.faults) != 5 {
		t.Error("too few jobs ran, or too few kinds of fault came up, to prove anything")
	}
}
