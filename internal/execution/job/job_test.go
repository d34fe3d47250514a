package job_test

import (
	"reflect"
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

// life is a job that was accepted at noon for an hour from 13:00, with a minute's
// lead, five of allowance and one of teardown.
type life struct {
	job.Job
	t   *testing.T
	now time.Time
}

func at(clock string) time.Time { return testkit.Must(time.Parse(time.DateTime, "2027-01-04 "+clock)) }

func accepted() job.Job {
	size, hour := catalogue.Size{Cores: 1, Memory: 1}, iso8601.Duration(time.Hour)
	o := offer.Offer{Answer: document.OfferAccepted, Terms: offer.Terms{
		Platform: document.Platform{Pool: "main"}, Min: size, Max: size, MinDuration: hour, MaxDuration: hour, MaxPrice: 6,
		Start: iso8601.Interval{Start: at("13:00:00"), End: at("13:00:00")}, Timing: testkit.Catalogue().Pools[0].Timing, Destruction: at("23:00:00"),
	}}
	return job.New(offer.Set{Created: at("12:00:00"), Request: testkit.Request(testkit.Executable)}, o, "token", at("12:00:00"))
}

var badge = agentmsg.Credentials{Attempt: 1, Agent: "first"}

// advance checks the effects of a look at the job. wake is a time of day, or empty.
func (l *life) advance(clock string, state job.TaskState, want job.Effects, wake string) {
	l.t.Helper()
	if l.now = at(clock); wake != "" {
		want.Wake = at(wake)
	}
	var got job.Effects
	if l.Job, got = job.Advance(l.Job, job.Observation{State: state}, l.now); !reflect.DeepEqual(got, want) {
		l.t.Fatalf("at %s: got %+v, want %+v", clock, got, want)
	}
}

func (l *life) hear(report agentmsg.Report) {
	l.t.Helper()
	testkit.Check(l.t, l.CheckAgent(badge))
	testkit.Check(l.t, l.ApplyReport(badge, report, l.now))
}

func (l *life) expect(status document.Status, reason document.Code, bookedUntil string) {
	l.t.Helper()
	var code document.Code
	if l.Reason != nil {
		code = l.Reason.Code
	}
	var until calendar.Minute
	if bookedUntil != "" {
		until = calendar.Floor(at(bookedUntil))
	}
	if l.Status != status || code != reason || l.Booked.To != until {
		l.t.Fatalf("got %s (%+v), booked until %v; want %s (%s), until %q", l.Status, l.Reason, l.Booked.To.Time(), status, reason, bookedUntil)
	}
}

func launched(t *testing.T) *life {
	l := &life{Job: accepted(), t: t}
	l.advance("12:00:00", job.Absent, job.Effects{}, "12:59:00")
	l.advance("12:59:00", job.Absent, job.Effects{Launch: true}, "12:59:02")
	l.expect(document.Pending, "", "14:06:00")
	return l
}

func running(t *testing.T) *life {
	l := launched(t)
	l.hear(agentmsg.Report{Claim: true, Started: at("13:00:00")})
	l.advance("13:00:01", job.Busy, job.Effects{}, "14:00:00")
	l.expect(document.Running, "", "14:01:00")
	return l
}

func exited(clock string, code int, failure *document.Reason) agentmsg.Report {
	return agentmsg.Report{Claim: true, Started: at("13:00:00"), Outcome: &agentmsg.Outcome{Ended: at(clock), ExitCode: &code, Failure: failure}}
}

func TestAJobThatEnds(t *testing.T) {
	for _, c := range []struct {
		report agentmsg.Report
		status document.Status
		reason document.Code
	}{
		{exited("13:10:00", 0, nil), document.Completed, ""},
		{exited("13:10:00", 3, nil), document.Failed, document.BadExit},
		{exited("13:10:00", 137, document.OutOfMemory.Because("")), document.Failed, document.OutOfMemory},
		{exited("13:10:00", 0, document.TimeLimit.Because("")), document.Cancelled, document.TimeLimit},
	} {
		l := running(t)
		l.hear(c.report)
		l.advance("13:10:01", job.Busy, job.Effects{Remove: true}, "13:10:05")
		l.expect(c.status, c.reason, "14:01:00") // the task still uses the capacity
		l.advance("13:10:02", job.Vacated, job.Effects{Remove: true}, "13:10:05")
		l.expect(c.status, c.reason, "")
		l.advance("13:10:03", job.Gone, job.Effects{Remove: true}, "")
		l.advance("23:00:00", job.Absent, job.Effects{Purge: true}, "")
		if got := *l.Cost().Actual; got != 1 || !l.Settled() {
			t.Errorf("got a cost of %v, want ten minutes at 6 an hour", got)
		}
	}
}

func TestLaunching(t *testing.T) {
	t.Run("a task that never appeared is launched again as the same attempt", func(t *testing.T) {
		l := launched(t)
		l.advance("12:59:01", job.Absent, job.Effects{}, "12:59:02")
		l.advance("12:59:02", job.Absent, job.Effects{Launch: true}, "12:59:04")
		testkit.Check(t, l.CheckAgent(badge))
	})
	t.Run("a task that went before its claim gets a new attempt, and its agent is refused", func(t *testing.T) {
		l := launched(t)
		l.advance("12:59:01", job.Gone, job.Effects{Remove: true}, "12:59:02")
		l.advance("12:59:02", job.Absent, job.Effects{Launch: true}, "12:59:06")
		if l.Task.Attempt != 2 || l.CheckAgent(badge) == nil {
			t.Errorf("got attempt %d, want 2 and the first agent refused", l.Task.Attempt)
		}
	})
	t.Run("after a claim nothing is launched again", func(t *testing.T) {
		l := launched(t)
		l.hear(agentmsg.Report{Claim: true})
		if l.CheckAgent(agentmsg.Credentials{Attempt: 1, Agent: "rival"}) == nil {
			t.Error("a rival was admitted")
		}
		l.advance("12:59:30", job.Gone, job.Effects{Remove: true}, "")
		l.expect(document.Failed, document.Lost, "")
	})
	t.Run("a job is never launched after its allowance", func(t *testing.T) {
		l := &life{Job: accepted(), t: t}
		l.advance("13:05:01", job.Absent, job.Effects{}, "")
		l.expect(document.Failed, document.MissedStart, "")
	})
	t.Run("a missed start names the runner's trouble", func(t *testing.T) {
		l := launched(t)
		l.Job, _ = job.Advance(l.Job, job.Observation{State: job.Gone, Detail: "out of instances"}, at("12:59:01"))
		l.advance("13:05:01", job.Absent, job.Effects{}, "")
		if !strings.Contains(l.Reason.Text, "out of instances") {
			t.Errorf("got %q, want the runner's words", l.Reason.Text)
		}
	})
}

func TestTasksOnMachinesOfTheirOwn(t *testing.T) {
	t.Run("a task that is preparing is launched further", func(t *testing.T) {
		launched(t).advance("12:59:01", job.Preparing, job.Effects{Launch: true}, "12:59:05")
	})
	t.Run("no new attempt is made while the last one's machine is up", func(t *testing.T) {
		l := launched(t)
		l.advance("12:59:30", job.Spent, job.Effects{Remove: true}, "12:59:35")
		l.advance("12:59:35", job.Gone, job.Effects{Remove: true}, "12:59:02")
		l.advance("12:59:35", job.Absent, job.Effects{Launch: true}, "12:59:39")
	})
	t.Run("a fault of the job's own is not tried again", func(t *testing.T) {
		l := launched(t)
		l.Job, _ = job.Advance(l.Job, job.Observation{State: job.Busy, Failure: document.BadImage.Because("")}, l.now)
		l.expect(document.Failed, document.BadImage, "14:06:00")
	})
	t.Run("the runner has the last word on a container that the agent lost sight of", func(t *testing.T) {
		for want, seen := range map[document.Code]job.Observation{
			document.OutOfMemory: {State: job.Spent, ExitCode: new(137), Failure: document.OutOfMemory.Because("")},
			document.BadExit:     {State: job.Spent, ExitCode: new(9)},
			document.Lost:        {State: job.Spent, ExitCode: new(0)},
		} {
			l := running(t)
			l.hear(agentmsg.Report{Outcome: &agentmsg.Outcome{Ended: l.now, Failure: document.Lost.Because("")}})
			l.advance("13:00:02", job.Busy, job.Effects{}, "14:00:00")
			l.Job, _ = job.Advance(l.Job, seen, l.now)
			l.expect(document.Failed, want, "14:01:00")
		}
	})
}

func TestStopping(t *testing.T) {
	t.Run("a cancel before the claim ends the job at once, and no claim is granted", func(t *testing.T) {
		l := launched(t)
		testkit.Check(t, l.Cancel(l.Owner, l.now))
		l.hear(agentmsg.Report{Claim: true})
		if l.Task.Claim != "" || !l.Orders(&catalogue.Catalogue{}).Stop {
			t.Error("the claim was granted")
		}
		l.advance("12:59:01", job.Busy, job.Effects{Remove: true}, "12:59:05")
		l.expect(document.Cancelled, document.UserCancel, "14:06:00")
	})
	t.Run("a cancel wins over an exit that it races with", func(t *testing.T) {
		l := running(t)
		testkit.Check(t, l.Cancel(l.Owner, l.now))
		l.hear(exited("13:00:02", 0, nil))
		l.advance("13:00:03", job.Gone, job.Effects{Remove: true}, "")
		l.expect(document.Cancelled, document.UserCancel, "")
		testkit.Check(t, l.Cancel(l.Owner, l.now))
	})
	t.Run("a job that has exited cannot be cancelled", func(t *testing.T) {
		l := running(t)
		l.hear(exited("13:00:02", 0, nil))
		if err := l.Cancel(l.Owner, l.now); fault.CodeOf(err) != fault.WrongStatus {
			t.Errorf("got %v, want a refusal", err)
		}
	})
	t.Run("an agent that hangs is removed by force within the teardown time", func(t *testing.T) {
		l := running(t)
		l.advance("14:00:00", job.Busy, job.Effects{}, "14:00:32.5")
		l.advance("14:00:33", job.Busy, job.Effects{}, "14:00:38")
		l.advance("14:00:38", job.Busy, job.Effects{Remove: true}, "14:00:40")
		l.expect(document.Cancelled, document.TimeLimit, "14:01:00")
	})
	t.Run("a cancel does not give it longer", func(t *testing.T) {
		l := running(t)
		l.advance("14:00:00", job.Busy, job.Effects{}, "14:00:32.5")
		testkit.Check(t, l.Cancel(l.Owner, at("14:00:30")))
		l.advance("14:00:33", job.Busy, job.Effects{}, "14:00:38")
	})
	t.Run("a job that was cancelled just before its time limit has as long to save as any", func(t *testing.T) {
		l := running(t)
		testkit.Check(t, l.Cancel(l.Owner, at("13:59:40")))
		l.advance("13:59:40", job.Busy, job.Effects{}, "14:00:12.5")
		l.hear(agentmsg.Report{Saving: true})
		l.advance("14:00:01", job.Busy, job.Effects{}, "14:00:33.5")
	})
	t.Run("after an outage the agent gets time to deliver a good outcome", func(t *testing.T) {
		l := launched(t)
		l.hear(agentmsg.Report{Claim: true})
		l.advance("20:00:00", job.Busy, job.Effects{}, "20:00:32.5")
		l.hear(exited("13:10:00", 0, nil))
		l.advance("20:00:01", job.Gone, job.Effects{Remove: true}, "")
		l.expect(document.Completed, "", "")
	})
	t.Run("so it does after an outage that began while it was stopping", func(t *testing.T) {
		for _, state := range []job.TaskState{job.Busy, job.Vacated} {
			l := running(t)
			testkit.Check(t, l.Cancel(l.Owner, l.now))
			l.advance("13:00:01", job.Busy, job.Effects{}, "13:00:33.5")
			l.advance("20:00:00", state, job.Effects{}, "20:00:05")
			l.hear(exited("13:00:04", 0, nil))
			l.advance("20:00:01", job.Gone, job.Effects{Remove: true}, "")
			if !l.Ended.Equal(at("13:00:04")) || l.ExitCode == nil {
				t.Errorf("got an end at %v with %v, want the agent's", l.Ended, l.ExitCode)
			}
		}
	})
	t.Run("destruction stops a running job before it is purged", func(t *testing.T) {
		l := running(t)
		l.DestroyAt(at("13:30:00"), time.Hour)
		l.advance("13:10:00", job.Busy, job.Effects{}, "13:30:00")
		l.advance("13:30:00", job.Busy, job.Effects{}, "13:30:32.5")
		l.hear(exited("13:30:01", 143, nil))
		l.advance("13:30:02", job.Gone, job.Effects{Remove: true, Purge: true}, "")
	})
}

func TestAnyOrderOfEventsKeepsThePromise(t *testing.T) {
	rank := map[document.Status]int{document.Pending: 1, document.Running: 2, document.Completed: 3, document.Failed: 3, document.Cancelled: 3}
	testkit.Property(t, 1000, func(t *rapid.T) {
		j, now := accepted(), at("12:58:50")
		before := j
		t.Repeat(map[string]func(*rapid.T){
			"time passes": func(t *rapid.T) {
				now = now.Add(rapid.SampledFrom([]time.Duration{5e9, 30e9, 200e9, 3000e9}).Draw(t, "ns"))
			},
			"cancel": func(*rapid.T) { _ = j.Cancel(j.Owner, now) },
			"shorten": func(t *rapid.T) {
				j.Shorten(time.Duration(rapid.IntRange(1, 9000).Draw(t, "seconds"))*time.Second, now)
			},
			"report": func(t *rapid.T) {
				from := agentmsg.Credentials{Attempt: rapid.IntRange(1, 2).Draw(t, "attempt"), Agent: rapid.SampledFrom([]string{"a", "b"}).Draw(t, "agent")}
				report := rapid.SampledFrom([]agentmsg.Report{{Pulling: true}, {Claim: true}, {Claim: true, Started: now}, exited("13:10:00", 0, nil)}).Draw(t, "report")
				if heard := j; heard.CheckAgent(from) == nil && heard.ApplyReport(from, report, now) == nil {
					j = heard
				}
			},
			"advance": func(t *rapid.T) {
				seen := job.Observation{State: job.TaskState(rapid.IntRange(0, int(job.Gone)).Draw(t, "state"))}
				next, effects := job.Advance(j, seen, now)
				switch again, _ := job.Advance(next, seen, now); {
				case effects.Launch && (j.Task.Claim != "" || j.Stop != nil || now.After(j.LastStart()) || now.Before(at("12:59:00"))):
					t.Fatalf("launched at %v: %+v", now, j)
				case next.Released() && !j.Released() && j.Task.Live && !seen.Over() && seen.State != job.Vacated:
					t.Fatalf("released under a busy task: %+v", j)
				case !next.Settled() && effects.Wake.IsZero():
					t.Fatalf("no wake-up for %+v", next)
				case seen.State != job.Gone && !effects.Launch && !reflect.DeepEqual(again, next):
					t.Fatalf("a second look changed %+v into %+v", next, again)
				}
				j = next
			},
			"": func(t *rapid.T) {
				switch {
				case rank[j.Status] < rank[before.Status], before.Status.Ended() && (j.Status != before.Status || j.Reason != before.Reason):
					t.Fatalf("went from %s to %s", before.Status, j.Status)
				case before.Task.Claim != "" && j.Task.Claim != before.Task.Claim:
					t.Fatal("the claim changed hands")
				case j.Booked.To > before.Booked.To:
					t.Fatal("the booking grew")
				case j.Status.Ended() == j.Ended.IsZero(), j.Status == document.Completed && j.Started.IsZero():
					t.Fatalf("the times contradict the status: %+v", j)
				}
				before = j
			},
		})
	})
}
