// Package coretest is a planner on real stores, with a clock that the test moves and
// agents that the test plays. It shows what real containers are too slow to: hours
// that pass, and faults at chosen moments.
package coretest

import (
	"context"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Sandbox is the planner, and its surroundings. Nothing is reconciled until the test says so, or calls Follow.
type Sandbox struct {
	*service.Service
	T      testing.TB
	Config service.Config
	Clock  *testkit.Clock
	Bolt   *bolt.Store
	Runner *Runner
	Space  *tree.Space
	// Wakes maps each job that has a wake-up to its time.
	Wakes sync.Map
}

// New returns a sandbox with testkit's catalogue, after the changes that adjust makes.
func New(t testing.TB, adjust ...func(*service.Config)) *Sandbox {
	dir := t.TempDir()
	s := &Sandbox{T: t, Clock: testkit.NewClock(), Bolt: testkit.Must(bolt.Open(filepath.Join(dir, "db"))), Runner: &Runner{tasks: map[runner.ID]runner.Task{}}}
	t.Cleanup(func() { testkit.Check(t, s.Bolt.Close()) })
	s.Config = service.Config{
		Catalogue: testkit.Catalogue(), Store: s.Bolt, Blobs: folder.Folder(filepath.Join(dir, "blobs")), Wake: wakes{&s.Wakes}, Runner: s.Runner,
		Send: webhook.Sender{Via: outbound.Policy{Loopback: true}.Transport()}.Send, URL: "https://planner.example.org",
		CheckHost: testkit.AnyHost, HoldOrders: time.Minute, Clock: s.Clock.Now, Log: slog.New(slog.DiscardHandler),
		Seal: &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte("the sandbox's key"), nil }},
	}
	for _, change := range adjust {
		change(&s.Config)
	}
	s.Space = &tree.Space{Store: s.Config.Store, Blobs: s.Config.Blobs, Clock: s.Config.Clock}
	s.Config.Storage = jobstorage.Keeper{Space: s.Space, Open: location.Opener{Via: outbound.Policy{Loopback: true}.Transport()}.Open}
	s.Service = service.New(s.Config)
	return s
}

// Follow reconciles each job that changes, as a home does.
func (s *Sandbox) Follow() {
	ctx, stop := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() {
		_ = s.Bolt.Follow(ctx, func(ctx context.Context, keys []store.Key) error {
			for _, key := range keys {
				ident, _ := jobstore.JobOf(key)
				s.Changed(ident)
				if err := s.Reconcile(ctx, ident); err != nil {
					return err
				}
			}
			return nil
		})
	})
	s.T.Cleanup(func() { stop(); following.Wait() })
}

// Look reconciles a job.
func (s *Sandbox) Look(ident string) {
	s.T.Helper()
	testkit.Check(s.T, s.Reconcile(s.T.Context(), ident))
}

// Agent plays the agent of a job's task.
type Agent struct {
	Badge   agentmsg.Credentials
	sandbox *Sandbox
	report  agentmsg.Report
}

// Start launches a job that is due, and starts it as its agent would.
func (s *Sandbox) Start(ident string) *Agent {
	s.T.Helper()
	var tasks []runner.Task
	testkit.Eventually(s.T, "the job is launched", func() bool {
		s.Look(ident)
		tasks = s.Runner.Of(ident)
		return len(tasks) > 0
	})
	a := &Agent{sandbox: s, Badge: agentmsg.Credentials{Job: ident, Token: tasks[0].Token, Attempt: tasks[0].Attempt, Agent: "played"}}
	a.report = agentmsg.Report{Claim: true, Started: s.Now()}
	testkit.Must(s.Report(s.T.Context(), a.Badge, a.report))
	return a
}

// Print adds to the job's output.
func (a *Agent) Print(offset int64, text string) {
	testkit.Check(a.sandbox.T, a.sandbox.AppendLog(a.sandbox.T.Context(), a.Badge, offset, []byte(text)))
}

// Exit reports the end of the container.
func (a *Agent) Exit(code int, failure *document.Reason) {
	a.report.Outcome = &agentmsg.Outcome{Ended: a.sandbox.Now(), ExitCode: &code, Failure: failure}
	testkit.Must(a.sandbox.Report(a.sandbox.T.Context(), a.Badge, a.report))
	a.sandbox.Look(a.Badge.Job)
}

type wakes struct{ times *sync.Map }

func (w wakes) Set(_ context.Context, job string, at time.Time) error {
	w.times.Store(job, at)
	return nil
}

func (w wakes) Clear(_ context.Context, job string) error {
	w.times.Delete(job)
	return nil
}

// Runner keeps tasks in memory. A task is busy until it is removed.
type Runner struct {
	mutex sync.Mutex
	tasks map[runner.ID]runner.Task
	// Refusal, if set, is the answer to every launch.
	Refusal error
}

// Of returns the tasks of a job.
func (r *Runner) Of(ident string) []runner.Task {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(r.tasks)), func(t runner.Task) bool { return t.Job != ident })
}

// Launch implements runner.Runner.
func (r *Runner) Launch(_ context.Context, task runner.Task) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.Refusal == nil {
		r.tasks[task.ID] = task
	}
	return r.Refusal
}

// Observe implements runner.Runner.
func (r *Runner) Observe(_ context.Context, id runner.ID) (seen job.Observation, _ error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if _, ok := r.tasks[id]; ok {
		seen.State = job.Busy
	}
	return seen, nil
}

// Remove implements runner.Runner.
func (r *Runner) Remove(_ context.Context, id runner.ID) error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.tasks, id)
	return nil
}

// List implements runner.Runner.
func (r *Runner) List(context.Context) ([]runner.ID, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Collect(maps.Keys(r.tasks)), nil
}
