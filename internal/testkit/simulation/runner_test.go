package simulation

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
)

// task models a Fargate task or an EC2 instance. It costs money from its launch until it is removed.
type task struct {
	runner.Task
	// agents has one agent, or two if the launch was carried out twice.
	agents []*agent
	// visibleFrom is when the runner begins to see the task. Like ECS, the runner is only eventually consistent.
	visibleFrom time.Time
}

// busy reports whether any of the task's agents is still alive.
func (t *task) busy() bool {
	return slices.ContainsFunc(t.agents, func(a *agent) bool { return !a.ended })
}

// runnerPort is a runner.Runner that behaves like ECS.
type runnerPort struct{ ports }

func (r runnerPort) Launch(_ context.Context, request runner.Task) error {
	return r.call("launch", func() error { return r.launchTask(request) })
}

func (w *world) launchTask(request runner.Task) error {
	if w.tasks[request.ID] != nil {
		return nil
	}
	if w.inOutage(request.Terms.Platform.Pool) || w.chance(w.faults.noCapacity) {
		w.counts["no capacity"]++
		w.recordSetback(request.Job, "no capacity")
		return &runner.RefusedError{Cause: errors.New("no capacity")}
	}

	launched := &task{Task: request, visibleFrom: w.now.Add(w.upTo(5 * time.Second))}
	w.tasks[launched.ID] = launched
	w.trace(launched.Job, "launch %d", launched.Attempt)

	w.startAgent(launched)
	if w.chance(w.faults.twin) {
		w.startAgent(launched)
	}
	if w.chance(w.faults.machineLost) {
		delay := w.upTo(launched.Terms.Timing.Lead.Std() + 3*time.Minute)
		w.after(delay, func() { w.loseMachine(launched) })
	}
	return nil
}

// startAgent adds an agent to a task. It comes up at some time within the pool's lead time.
func (w *world) startAgent(t *task) {
	a := &agent{
		task: t,
		credentials: agentmsg.Credentials{
			Job:     t.Job,
			Token:   t.Token,
			Attempt: t.Attempt,
			Agent:   strconv.Itoa(w.lastSerial),
		},
	}
	t.agents = append(t.agents, a)
	w.spawn(w.upTo(t.Terms.Timing.Lead.Std()), a.run)
}

func (w *world) loseMachine(t *task) {
	if !t.busy() {
		return
	}
	w.counts["machine lost"]++
	w.recordMachineFailure(t.Job, "machine lost")
	w.killTask(t)
}

func (w *world) killTask(t *task) {
	for _, a := range t.agents {
		w.endAgent(a)
	}
}

// visibleTask returns a task, or nil if there is none or the runner does not see it yet.
func (w *world) visibleTask(id runner.ID) *task {
	found := w.tasks[id]
	if found == nil || w.now.Before(found.visibleFrom) {
		return nil
	}
	return found
}

func (r runnerPort) Observe(_ context.Context, id runner.ID) (job.Observation, error) {
	// A call that seems to fail still returns what it saw. The planner must not rely on that.
	var observation job.Observation
	err := r.call("observe", func() error {
		found := r.visibleTask(id)
		if found == nil {
			return nil
		}
		observation.State = job.Gone
		if found.busy() {
			observation.State = job.Busy
		}
		return nil
	})
	return observation, err
}

// Remove takes effect up to ten seconds after it returns.
func (r runnerPort) Remove(_ context.Context, id runner.ID) error {
	return r.call("stop", func() error {
		found := r.visibleTask(id)
		if found == nil {
			return nil
		}
		r.trace(id.Job, "remove %d", id.Attempt)
		r.after(r.upTo(10*time.Second), func() { r.removeTask(found) })
		return nil
	})
}

func (w *world) removeTask(t *task) {
	w.killTask(t)
	// The same ID may have been removed and launched again in the meantime.
	if w.tasks[t.ID] == t {
		delete(w.tasks, t.ID)
	}
}

func (r runnerPort) List(context.Context) ([]runner.ID, error) {
	return callForResult(r.ports, "tasks", func() ([]runner.ID, error) {
		return slices.SortedFunc(maps.Keys(r.tasks), compareTaskIDs), nil
	})
}

func compareTaskIDs(a, b runner.ID) int {
	return cmp.Or(cmp.Compare(a.Job, b.Job), cmp.Compare(a.Attempt, b.Attempt))
}
