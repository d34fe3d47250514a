package job_test

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// testJob is a job with a clock. The tests move it through its life, and check each step.
type testJob struct {
	job.Job
	t   *testing.T
	now time.Time
}

// at returns a time of day on the one day on which all these tests happen.
func at(timeOfDay string) time.Time {
	return testkit.Must(time.Parse(time.DateTime, "2027-01-04 "+timeOfDay))
}

// accepted returns a job that was accepted at noon, to run for an hour from 13:00.
// It has a minute of lead time, five minutes of allowance and a minute of teardown.
func accepted() job.Job {
	size := catalogue.Size{Cores: 1, Memory: 1}
	terms := offer.Terms{
		Platform:    document.Platform{Pool: "main"},
		Min:         size,
		Max:         size,
		Start:       iso8601.Interval{Start: at("13:00:00"), End: at("13:00:00")},
		MinDuration: iso8601.Duration(time.Hour),
		MaxDuration: iso8601.Duration(time.Hour),
		Timing:      testkit.Catalogue().Pools[0].Timing,
		Destruction: at("23:00:00"),
		MaxPrice:    6,
	}
	set := offer.Set{Created: at("12:00:00"), Request: testkit.Request(testkit.Executable)}
	return job.New(set, offer.Offer{Answer: document.OfferAccepted, Terms: terms}, "token", at("12:00:00"))
}

var firstAgent = agentmsg.Credentials{Attempt: 1, Agent: "first"}

// advance calls job.Advance at a time of day, and checks the effects. wantWake is a time of day, or empty for never.
func (j *testJob) advance(timeOfDay string, state job.TaskState, want job.Effects, wantWake string) {
	j.t.Helper()
	j.now = at(timeOfDay)
	if wantWake != "" {
		want.Wake = at(wantWake)
	}

	var got job.Effects
	j.Job, got = job.Advance(j.Job, job.Observation{State: state}, j.now)
	if !testkit.Equal(j.t, "the result of advancing at "+timeOfDay, got, want) {
		j.t.FailNow()
	}
}

// report applies a report of the first agent.
func (j *testJob) report(report agentmsg.Report) {
	j.t.Helper()
	testkit.Check(j.t, j.CheckAgent(firstAgent))
	testkit.Check(j.t, j.ApplyReport(firstAgent, report, j.now))
}

// expect checks the status, the code of the reason, and the end of the booking. An empty text means that there is none.
func (j *testJob) expect(status document.Status, reason document.Code, bookedUntil string) {
	j.t.Helper()
	var gotReason document.Code
	if j.Reason != nil {
		gotReason = j.Reason.Code
	}
	var wantEnd calendar.Minute
	if bookedUntil != "" {
		wantEnd = calendar.Floor(at(bookedUntil))
	}

	if j.Status != status || gotReason != reason || j.Booked.To != wantEnd {
		j.t.Fatalf("got %s (%+v), booked until %v; want %s (%s), until %q",
			j.Status, j.Reason, j.Booked.To.Time(), status, reason, bookedUntil)
	}
}

// launched returns a job whose first attempt was launched at 12:59.
func launched(t *testing.T) *testJob {
	j := &testJob{Job: accepted(), t: t}
	j.advance("12:00:00", job.Absent, job.Effects{}, "12:59:00")
	j.advance("12:59:00", job.Absent, job.Effects{Launch: true}, "12:59:02")
	j.expect(document.Pending, "", "14:06:00")
	return j
}

// running returns a job that started at 13:00.
func running(t *testing.T) *testJob {
	j := launched(t)
	j.report(agentmsg.Report{Claim: true, Started: at("13:00:00")})
	j.advance("13:00:01", job.Busy, job.Effects{}, "14:00:00")
	j.expect(document.Running, "", "14:01:00")
	return j
}

// exited returns the report of a container that started at 13:00, and ended at a time of day.
func exited(timeOfDay string, exitCode int, failure *document.Reason) agentmsg.Report {
	outcome := &agentmsg.Outcome{Ended: at(timeOfDay), ExitCode: &exitCode, Failure: failure}
	return agentmsg.Report{Claim: true, Started: at("13:00:00"), Outcome: outcome}
}

func TestAJobThatEnds(t *testing.T) {
	for _, test := range []struct {
		report agentmsg.Report
		status document.Status
		reason document.Code
	}{
		{exited("13:10:00", 0, nil), document.Completed, ""},
		{exited("13:10:00", 3, nil), document.Failed, document.BadExit},
		{exited("13:10:00", 137, document.OutOfMemory.Reasonf("")), document.Failed, document.OutOfMemory},
		{exited("13:10:00", 0, document.TimeLimit.Reasonf("")), document.Cancelled, document.TimeLimit},
	} {
		j := running(t)
		j.report(test.report)
		j.advance("13:10:01", job.Busy, job.Effects{Remove: true}, "13:10:05")
		j.expect(test.status, test.reason, "14:01:00") // The task still uses the capacity.
		j.advance("13:10:02", job.Vacated, job.Effects{Remove: true}, "13:10:05")
		j.expect(test.status, test.reason, "")
		j.advance("13:10:03", job.Gone, job.Effects{Remove: true}, "")
		j.advance("23:00:00", job.Absent, job.Effects{Purge: true}, "")
		testkit.Equal(t, "the cost of ten minutes at 6 an hour", *j.Cost().Actual, 1)
		testkit.Equal(t, "whether the job has settled", j.Settled(), true)
	}
}

func TestLaunching(t *testing.T) {
	t.Run("a task that never appeared is launched again as the same attempt", func(t *testing.T) {
		j := launched(t)
		j.advance("12:59:01", job.Absent, job.Effects{}, "12:59:02")
		j.advance("12:59:02", job.Absent, job.Effects{Launch: true}, "12:59:04")
		testkit.Check(t, j.CheckAgent(firstAgent))
	})
	t.Run("a task that went before its claim gets a new attempt, and its agent is refused", func(t *testing.T) {
		j := launched(t)
		j.advance("12:59:01", job.Gone, job.Effects{Remove: true}, "12:59:02")
		j.advance("12:59:02", job.Absent, job.Effects{Launch: true}, "12:59:06")
		if j.Task.Attempt != 2 || j.CheckAgent(firstAgent) == nil {
			t.Errorf("got attempt %d, want 2 and the first agent refused", j.Task.Attempt)
		}
	})
	t.Run("after a claim nothing is launched again", func(t *testing.T) {
		j := launched(t)
		j.report(agentmsg.Report{Claim: true})
		if j.CheckAgent(agentmsg.Credentials{Attempt: 1, Agent: "rival"}) == nil {
			t.Error("a second agent was admitted")
		}
		j.advance("12:59:30", job.Gone, job.Effects{Remove: true}, "")
		j.expect(document.Failed, document.Lost, "")
	})
	t.Run("a job is never launched after its allowance", func(t *testing.T) {
		j := &testJob{Job: accepted(), t: t}
		j.advance("13:05:01", job.Absent, job.Effects{}, "")
		j.expect(document.Failed, document.MissedStart, "")
	})
	t.Run("a missed start quotes the runner", func(t *testing.T) {
		j := launched(t)
		j.Job, _ = job.Advance(j.Job, job.Observation{State: job.Gone, Detail: "out of instances"}, at("12:59:01"))
		j.advance("13:05:01", job.Absent, job.Effects{}, "")
		if !strings.Contains(j.Reason.Text, "out of instances") {
			t.Errorf("got %q, want the runner's words", j.Reason.Text)
		}
	})
}

func TestTasksOnMachinesOfTheirOwn(t *testing.T) {
	t.Run("a task that is preparing is launched further", func(t *testing.T) {
		launched(t).advance("12:59:01", job.Preparing, job.Effects{Launch: true}, "12:59:05")
	})
	t.Run("no new attempt is made while the last one's machine is up", func(t *testing.T) {
		j := launched(t)
		j.advance("12:59:30", job.Spent, job.Effects{Remove: true}, "12:59:35")
		j.advance("12:59:35", job.Gone, job.Effects{Remove: true}, "12:59:02")
		j.advance("12:59:35", job.Absent, job.Effects{Launch: true}, "12:59:39")
	})
	t.Run("a fault of the job's own is not tried again", func(t *testing.T) {
		j := launched(t)
		j.Job, _ = job.Advance(j.Job, job.Observation{State: job.Busy, Failure: document.BadImage.Reasonf("")}, j.now)
		j.expect(document.Failed, document.BadImage, "14:06:00")
	})
	t.Run("the runner has the last word on a container that the agent lost sight of", func(t *testing.T) {
		for want, observed := range map[document.Code]job.Observation{
			document.OutOfMemory: {State: job.Spent, ExitCode: new(137), Failure: document.OutOfMemory.Reasonf("")},
			document.BadExit:     {State: job.Spent, ExitCode: new(9)},
			document.Lost:        {State: job.Spent, ExitCode: new(0)},
		} {
			j := running(t)
			j.report(agentmsg.Report{Outcome: &agentmsg.Outcome{Ended: j.now, Failure: document.Lost.Reasonf("")}})
			j.advance("13:00:02", job.Busy, job.Effects{}, "14:00:00")
			j.Job, _ = job.Advance(j.Job, observed, j.now)
			j.expect(document.Failed, want, "14:01:00")
		}
	})
}

func TestStopping(t *testing.T) {
	t.Run("a cancel before the claim ends the job at once, and no claim is granted", func(t *testing.T) {
		j := launched(t)
		testkit.Check(t, j.Cancel(j.Owner, j.now))
		j.report(agentmsg.Report{Claim: true})
		if j.Task.Claim != "" || !j.Orders(&catalogue.Catalogue{}).Stop {
			t.Error("the claim was granted")
		}
		j.advance("12:59:01", job.Busy, job.Effects{Remove: true}, "12:59:05")
		j.expect(document.Cancelled, document.UserCancel, "14:06:00")
	})
	t.Run("a cancel wins over an exit that it races with", func(t *testing.T) {
		j := running(t)
		testkit.Check(t, j.Cancel(j.Owner, j.now))
		j.report(exited("13:00:02", 0, nil))
		j.advance("13:00:03", job.Gone, job.Effects{Remove: true}, "")
		j.expect(document.Cancelled, document.UserCancel, "")
		testkit.Check(t, j.Cancel(j.Owner, j.now))
	})
	t.Run("a job that has exited cannot be cancelled", func(t *testing.T) {
		j := running(t)
		j.report(exited("13:00:02", 0, nil))
		if err := j.Cancel(j.Owner, j.now); fault.CodeOf(err) != fault.WrongStatus {
			t.Errorf("got %v, want a refusal", err)
		}
	})
	t.Run("an agent that hangs is removed by force within the teardown time", func(t *testing.T) {
		j := running(t)
		j.advance("14:00:00", job.Busy, job.Effects{}, "14:00:32.5")
		j.advance("14:00:33", job.Busy, job.Effects{}, "14:00:38")
		j.advance("14:00:38", job.Busy, job.Effects{Remove: true}, "14:00:40")
		j.expect(document.Cancelled, document.TimeLimit, "14:01:00")
	})
	t.Run("a cancel does not give it longer", func(t *testing.T) {
		j := running(t)
		j.advance("14:00:00", job.Busy, job.Effects{}, "14:00:32.5")
		testkit.Check(t, j.Cancel(j.Owner, at("14:00:30")))
		j.advance("14:00:33", job.Busy, job.Effects{}, "14:00:38")
	})
	t.Run("a job that was cancelled just before its time limit has as long to save as any", func(t *testing.T) {
		j := running(t)
		testkit.Check(t, j.Cancel(j.Owner, at("13:59:40")))
		j.advance("13:59:40", job.Busy, job.Effects{}, "14:00:12.5")
		j.report(agentmsg.Report{Saving: true})
		j.advance("14:00:01", job.Busy, job.Effects{}, "14:00:33.5")
	})
	t.Run("after an outage the agent gets time to deliver a good outcome", func(t *testing.T) {
		j := launched(t)
		j.report(agentmsg.Report{Claim: true})
		j.advance("20:00:00", job.Busy, job.Effects{}, "20:00:32.5")
		j.report(exited("13:10:00", 0, nil))
		j.advance("20:00:01", job.Gone, job.Effects{Remove: true}, "")
		j.expect(document.Completed, "", "")
	})
	t.Run("so it does after an outage that began while it was stopping", func(t *testing.T) {
		for _, state := range []job.TaskState{job.Busy, job.Vacated} {
			j := running(t)
			testkit.Check(t, j.Cancel(j.Owner, j.now))
			j.advance("13:00:01", job.Busy, job.Effects{}, "13:00:33.5")
			j.advance("20:00:00", state, job.Effects{}, "20:00:05")
			j.report(exited("13:00:04", 0, nil))
			j.advance("20:00:01", job.Gone, job.Effects{Remove: true}, "")
			if !j.Ended.Equal(at("13:00:04")) || j.ExitCode == nil {
				t.Errorf("got an end at %v with %v, want the agent's", j.Ended, j.ExitCode)
			}
		}
	})
	t.Run("destruction stops a running job before it is purged", func(t *testing.T) {
		j := running(t)
		j.DestroyAt(at("13:30:00"), time.Hour)
		j.advance("13:10:00", job.Busy, job.Effects{}, "13:30:00")
		j.advance("13:30:00", job.Busy, job.Effects{}, "13:30:32.5")
		j.report(exited("13:30:01", 143, nil))
		j.advance("13:30:02", job.Gone, job.Effects{Remove: true, Purge: true}, "")
	})
}

func TestAnyOrderOfEventsKeepsThePromise(t *testing.T) {
	testkit.Property(t, 1000, func(t *rapid.T) {
		life := randomLife{current: accepted(), previous: accepted(), now: at("12:58:50")}
		t.Repeat(map[string]func(*rapid.T){
			"time passes": life.passTime,
			"cancel":      life.cancel,
			"shorten":     life.shorten,
			"report":      life.report,
			"advance":     life.advance,
			"":            life.checkInvariants, // Package rapid calls this after each of the others.
		})
	})
}

// randomLife is a job to which events happen in a random order.
type randomLife struct {
	current job.Job
	// previous is the job as it was before the last event.
	previous job.Job
	now      time.Time
}

func (l *randomLife) passTime(t *rapid.T) {
	steps := []time.Duration{5 * time.Second, 30 * time.Second, 200 * time.Second, 50 * time.Minute}
	l.now = l.now.Add(rapid.SampledFrom(steps).Draw(t, "step"))
}

func (l *randomLife) cancel(*rapid.T) {
	_ = l.current.Cancel(l.current.Owner, l.now) // A job that has ended refuses.
}

func (l *randomLife) shorten(t *rapid.T) {
	seconds := rapid.IntRange(1, 9000).Draw(t, "seconds")
	l.current.Shorten(time.Duration(seconds)*time.Second, l.now)
}

func (l *randomLife) report(t *rapid.T) {
	agent := agentmsg.Credentials{
		Attempt: rapid.IntRange(1, 2).Draw(t, "attempt"),
		Agent:   rapid.SampledFrom([]string{"a", "b"}).Draw(t, "agent"),
	}
	reports := []agentmsg.Report{{Pulling: true}, {Claim: true}, {Claim: true, Started: l.now}, exited("13:10:00", 0, nil)}
	report := rapid.SampledFrom(reports).Draw(t, "report")

	// As in the planner, a report that is refused changes nothing.
	changed := l.current
	if changed.CheckAgent(agent) == nil && changed.ApplyReport(agent, report, l.now) == nil {
		l.current = changed
	}
}

func (l *randomLife) advance(t *rapid.T) {
	before := l.current
	observed := job.Observation{State: job.TaskState(rapid.IntRange(0, int(job.Gone)).Draw(t, "state"))}
	after, effects := job.Advance(before, observed, l.now)
	l.current = after

	inLaunchWindow := !l.now.Before(at("12:59:00")) && !l.now.After(before.LastStart())
	mayLaunch := inLaunchWindow && before.Task.Claim == "" && before.Stop == nil
	taskUsesCapacity := before.Task.Live && !observed.NothingRuns() && observed.State != job.Vacated
	switch {
	case effects.Launch && !mayLaunch:
		t.Fatalf("launched at %v: %+v", l.now, before)
	case after.Released() && !before.Released() && taskUsesCapacity:
		t.Fatalf("released under a busy task: %+v", before)
	case !after.Settled() && effects.Wake.IsZero():
		t.Fatalf("no wake-up for %+v", after)
	}

	// After a launch, or a task that has gone, the same observation would be about another task.
	if observed.State == job.Gone || effects.Launch {
		return
	}
	again, _ := job.Advance(after, observed, l.now)
	if diff := testkit.Diff(again, after); diff != "" {
		t.Fatalf("advancing a second time changed the job:\n%s", diff)
	}
}

// statusOrder ranks the statuses. A job never moves to a lower rank.
var statusOrder = map[document.Status]int{
	document.Pending:   1,
	document.Running:   2,
	document.Completed: 3,
	document.Failed:    3,
	document.Cancelled: 3,
}

func (l *randomLife) checkInvariants(t *rapid.T) {
	before := l.previous
	after := l.current
	l.previous = after

	endChanged := before.Status.Ended() && (after.Status != before.Status || after.Reason != before.Reason)
	switch {
	case statusOrder[after.Status] < statusOrder[before.Status], endChanged:
		t.Fatalf("went from %s to %s", before.Status, after.Status)
	case before.Task.Claim != "" && after.Task.Claim != before.Task.Claim:
		t.Fatal("the claim went to another agent")
	case after.Booked.To > before.Booked.To:
		t.Fatal("the booking grew")
	case after.Status.Ended() == after.Ended.IsZero(), after.Status == document.Completed && after.Started.IsZero():
		t.Fatalf("the times contradict the status: %+v", after)
	}
}
