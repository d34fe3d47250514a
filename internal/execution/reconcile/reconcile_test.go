package reconcile_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

func TestTheSweepAloneTakesAJobToItsEnd(t *testing.T) {
	s := coretest.New(t)
	ident := executiontest.Book(s, executiontest.WholePool+"datetime: {start: 2027-01-04T23:30Z, minduration: P2D}")
	executiontest.Sweep(s)
	if len(s.Runner.TasksOf(ident)) > 0 {
		t.Fatal("the job was launched hours early")
	}

	s.Clock.Advance(11*time.Hour + 29*time.Minute)
	executiontest.Sweep(s)
	if len(s.Runner.TasksOf(ident)) != 1 {
		t.Fatal("the job was not launched a lead time before its start")
	}

	// The agent never reports an end. So the job reaches its limit, and then its task is removed by force.
	s.Start(ident).Print(0, "output")
	for _, elapsed := range []time.Duration{2 * iso8601.Day, 40 * time.Second, 10 * time.Second} {
		s.Clock.Advance(elapsed)
		executiontest.Sweep(s)
	}
	executiontest.ExpectEnded(s, ident, document.Cancelled)

	s.Clock.Advance(31 * iso8601.Day)
	executiontest.Sweep(s)
	for _, partition := range []string{"job/" + ident, "jobs/" + executiontest.Owner.User(), "jobs/*", "due"} {
		page := testkit.Must(s.Bolt.Query(t.Context(), store.Query{Partition: partition, Limit: 1}))
		if len(page.Items) > 0 {
			t.Errorf("%s is left after the job's destruction time", partition)
		}
	}
	logChunks := testkit.Must(s.Config.Blobs.List(t.Context(), "jobs/"+ident+"/log", "", 1))
	if len(logChunks) > 0 {
		t.Error("the log is left after the job's destruction time")
	}
}

func TestTheSweepRemovesTasksOfNoLiveJob(t *testing.T) {
	s := coretest.New(t)
	ident := executiontest.Book(s, "")
	s.Start(ident)
	for _, id := range []runner.ID{{Job: "stranger", Attempt: 1}, {Job: ident, Attempt: 7}} {
		testkit.Check(t, s.Runner.Launch(t.Context(), runner.Task{ID: id}))
	}

	executiontest.Sweep(s)
	testkit.Equal(t, "the tasks", testkit.Must(s.Runner.List(t.Context())), []runner.ID{{Job: ident, Attempt: 1}})
}

func TestAStartGivesBackTheRestOfTheRange(t *testing.T) {
	s := coretest.New(t)
	ident := executiontest.Book(s, executiontest.WholePool)
	testkit.Equal(t, "the next free time before the start", executiontest.EarliestStart(s, "").Format(time.TimeOnly), "13:13:00")

	agent := s.Start(ident)
	s.MustReconcile(ident)
	testkit.Equal(t, "the next free time after the start", executiontest.EarliestStart(s, "").Format(time.TimeOnly), "13:02:00")

	agent.Exit(0, nil)
	executiontest.ExpectEnded(s, ident, document.Completed)
}

func TestARunnerThatRefusesIsTriedUntilTheAllowanceEnds(t *testing.T) {
	s := coretest.New(t)
	s.Runner.LaunchErr = &runner.RefusedError{Cause: errors.New("no instances")}
	ident := executiontest.Book(s, executiontest.WholePool)
	s.MustReconcile(ident)
	for !executiontest.Job(s, ident).Status.Ended() {
		executiontest.AdvanceTo(s, executiontest.WakeUp(s, ident))
		s.MustReconcile(ident)
	}

	job := executiontest.Job(s, ident)
	if job.Task.Attempt < 10 || !job.Ended.After(job.LastStart()) {
		t.Errorf("got %d attempts until %v, want at least 10 until after %v", job.Task.Attempt, job.Ended, job.LastStart())
	}
	executiontest.ExpectContains(t, "the job's reason", job.Reason.Text, "no instances")
	executiontest.ExpectEnded(s, ident, document.Failed)
}

func TestAnyOneWriteMayFailOrSeemTo(t *testing.T) {
	const minWritesOfAJob = 6
	for faultyWrite := 1; ; faultyWrite++ {
		for name, fate := range map[string]testkit.Outcome{"fails": testkit.FailBefore, "seems to fail": testkit.FailAfter} {
			var writes int
			passed := t.Run(fmt.Sprintf("write %d %s", faultyWrite, name), func(t *testing.T) {
				writes = runJobWithFaultyWrite(t, faultyWrite, fate)
			})
			if !passed {
				return
			}
			if writes >= faultyWrite {
				continue
			}

			// The job needed fewer writes than that, so every write has had its turn.
			if writes < minWritesOfAJob {
				t.Errorf("a whole job took only %d writes, so the faults missed some", writes)
			}
			return
		}
	}
}

// runJobWithFaultyWrite takes a job from its offer to its end, while the write with the given number meets a fault.
// It returns how many writes the job took.
func runJobWithFaultyWrite(t *testing.T, faultyWrite int, fate testkit.Outcome) int {
	writes := 0
	s := coretest.New(t, func(c *coretest.Config) {
		c.Store = testkit.FaultyStore{Store: c.Store, Decide: func([]store.Change) testkit.Outcome {
			writes++
			if writes == faultyWrite {
				return fate
			}
			return testkit.Succeed
		}}
	})
	ident := executiontest.Plan(s, executiontest.WholePool)[0].Ident
	reconcile := func() error { return s.Reconcile(t.Context(), ident) }

	retryOnce(s, func() error {
		_, err := s.Accept(t.Context(), executiontest.Owner, ident)
		return err
	})
	retryOnce(s, reconcile)
	tasks := s.Runner.TasksOf(ident)
	if len(tasks) != 1 {
		t.Fatalf("got %d tasks, want 1", len(tasks))
	}

	credentials := agentmsg.Credentials{Job: ident, Token: tasks[0].Token, Attempt: tasks[0].Attempt, Agent: "a"}
	outcome := &agentmsg.Outcome{Ended: s.Now(), ExitCode: new(0)}
	for _, report := range []agentmsg.Report{{Claim: true}, {Started: s.Now()}, {Outcome: outcome}} {
		retryOnce(s, func() error {
			_, err := s.Report(t.Context(), credentials, report)
			return err
		})
		retryOnce(s, reconcile)
	}
	executiontest.ExpectEnded(s, ident, document.Completed)

	writesOfTheJob := writes
	if writesOfTheJob >= faultyWrite {
		expectRoomForOnlyOneJob(s)
	}
	return writesOfTheJob
}

// retryOnce makes a call. If the call meets an injected fault, it repeats the call a little later.
func retryOnce(s *coretest.Sandbox, call func() error) {
	s.T.Helper()
	err := call()
	if errors.Is(err, testkit.ErrInjected) {
		s.Clock.Advance(3 * time.Second)
		err = call()
	}
	testkit.Check(s.T, err)
}

// expectRoomForOnlyOneJob checks that no capacity was released twice, which would let two jobs each book the whole pool.
func expectRoomForOnlyOneJob(s *coretest.Sandbox) {
	executiontest.Book(s, executiontest.WholePool)
	if !executiontest.EarliestStart(s, executiontest.WholePool).After(s.Now()) {
		s.T.Error("the pool has grown")
	}
}
