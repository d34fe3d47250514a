package simulation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// task is a Fargate task, or an instance. It costs money from its launch until it is removed.
type task struct {
	runner.Task
	// agents has two if the launch was carried out twice. Until seen, the runner does not know of it.
	agents []*agent
	seen   time.Time
}

func (t *task) busy() bool {
	return slices.ContainsFunc(t.agents, func(a *agent) bool { return !a.over })
}

type runnerPort struct{ ports }

func (r runnerPort) Launch(_ context.Context, wanted runner.Task) error {
	return r.effect("launch", func() error {
		w := r.world
		if w.tasks[wanted.ID] != nil {
			return nil
		} else if w.now.Before(w.outages[wanted.Terms.Platform.Pool]) || w.chance(w.faults.noCapacity) {
			w.counts["no capacity"]++
			w.excuse(wanted.Job, "no capacity")
			return &runner.RefusedError{Cause: errors.New("no capacity")}
		}
		t := &task{Task: wanted, seen: w.now.Add(w.upTo(5 * time.Second))}
		w.tasks[t.ID] = t
		w.note(t.Job, "launch %d", t.Attempt)
		for len(t.agents) == 0 || len(t.agents) == 1 && w.chance(w.faults.twin) {
			a := &agent{task: t, badge: agentmsg.Credentials{Job: t.Job, Token: t.Token, Attempt: t.Attempt, Agent: fmt.Sprint(w.serial)}}
			t.agents = append(t.agents, a)
			w.start(w.upTo(t.Terms.Timing.Lead.Std()), a.run)
		}
		if w.chance(w.faults.machineLost) {
			w.after(w.upTo(t.Terms.Timing.Lead.Std()+3*time.Minute), func() {
				if t.busy() {
					w.counts["machine lost"]++
					w.excuse(t.Job, "machine lost")
					w.kill(t)
				}
			})
		}
		return nil
	})
}

func (w *world) kill(t *task) {
	for _, a := range t.agents {
		w.endAgent(a)
	}
}

func (r runnerPort) Observe(_ context.Context, id runner.ID) (seen job.Observation, _ error) {
	err := r.effect("observe", func() error {
		if t := r.tasks[id]; t != nil && !r.now.Before(t.seen) {
			seen.State = map[bool]job.TaskState{true: job.Busy, false: job.Gone}[t.busy()]
		}
		return nil
	})
	return seen, err
}

func (r runnerPort) Remove(_ context.Context, id runner.ID) error {
	return r.effect("stop", func() error {
		w := r.world
		if t := w.tasks[id]; t != nil && !w.now.Before(t.seen) {
			w.note(id.Job, "remove %d", id.Attempt)
			w.after(w.upTo(10*time.Second), func() {
				if w.kill(t); w.tasks[id] == t {
					delete(w.tasks, id)
				}
			})
		}
		return nil
	})
}

func (r runnerPort) List(context.Context) (ids []runner.ID, _ error) {
	if err := r.effect("tasks", func() error {
		ids = slices.SortedFunc(maps.Keys(r.tasks), func(a, b runner.ID) int { return cmp.Or(strings.Compare(a.Job, b.Job), a.Attempt-b.Attempt) })
		return nil
	}); err != nil {
		return nil, err
	}
	return ids, nil
}

// agent does what package agent does, with no disk and no container. It knows only what the planner tells it.
type agent struct {
	*process
	task  *task
	badge agentmsg.Credentials
	// running says that the user's code is, and hung that the agent will never stop it.
	running, hung, over bool
}

var errOver = errors.New("the agent's machine has gone")

func (w *world) endAgent(a *agent) {
	if !a.over {
		w.stopContainer(a)
		a.over = true
		w.hint(reconcile(a.task.Job))
	}
}

// persist has one of the agent's processes call the planner until it answers.
func (a *agent) persist(p *process, call func() error) error {
	for pause := 100 * time.Millisecond; !a.over; pause = min(2*pause, time.Second) {
		a.task.seen = time.Time{}
		if err := call(); !injected(err) && !a.over {
			return err
		}
		p.sleep(pause)
	}
	return errOver
}

func (a *agent) report(r agentmsg.Report) (orders agentmsg.Orders, _ error) {
	err := a.persist(a.process, func() (err error) { orders, err = a.planner().Report(context.Background(), a.badge, r); return err })
	a.note(a.badge.Job, "agent %s of attempt %d reports claim=%v started=%v outcome=%v: stop=%v, %v", a.badge.Agent, a.badge.Attempt, r.Claim, !r.Started.IsZero(), r.Outcome != nil, orders.Stop, err)
	return orders, err
}

func (a *agent) run(p *process) {
	a.process = p
	defer p.endAgent(a)
	report, outcome := agentmsg.Report{Pulling: true}, &agentmsg.Outcome{Failure: document.Lost.Because("the planner withdrew the task")}
	orders, err := a.report(report)
	if err == nil && !orders.Stop {
		a.sleep(max(a.upTo(20*time.Second), orders.NotBefore.Add(-time.Minute).Sub(a.clock())))
		if a.clock().Before(orders.NotAfter) {
			orders, err = a.report(agentmsg.Report{Claim: true})
		}
	}
	if err != nil && !a.over && len(a.task.agents) > 1 {
		a.counts["twin refused"]++
	}
	if err == nil && !orders.Stop {
		if a.sleep(orders.NotBefore.Sub(a.clock())); a.clock().After(orders.NotAfter) {
			outcome.Failure = document.MissedStart.Because("the job could not start in time")
		} else if !a.over {
			report = agentmsg.Report{Claim: true, Started: a.clock().UTC()}
			outcome = a.attend(report, orders)
		}
	}
	if outcome.Ended, report.Outcome = a.clock().UTC(), outcome; err == nil {
		_, _ = a.report(report) // an agent that is dismissed has nothing more to do
	}
}

// attend runs the user's code until it ends, or is told to, or reaches its limit.
func (a *agent) attend(started agentmsg.Report, orders agentmsg.Orders) *agentmsg.Outcome {
	a.startContainer(a)
	outcome, needs := &agentmsg.Outcome{ExitCode: new(0)}, a.upTo(3*time.Minute)
	if a.chance(0.1) {
		outcome.ExitCode = new(1)
	} else if a.chance(0.05) {
		needs = time.Hour
	}
	_, err := a.report(started)
	if a.hung = a.befalls("agent hung", a.faults.hung); a.hung {
		a.hanging = append(a.hanging, a)
		for a.excuse(a.badge.Job, "agent hung"); !a.over; {
			a.sleep(time.Minute)
		}
	}
	for ran := a.clock().Sub(started.Started); !a.over && ran < needs; ran = a.clock().Sub(started.Started) {
		if ran >= orders.Limit.Std() {
			outcome.ExitCode, outcome.Failure = new(143), job.TimeLimit(orders.Limit)
			break
		} else if err != nil || orders.Stop {
			outcome.ExitCode = new(143)
			break
		}
		asked, answered := a.clock(), false
		a.listen(&orders, &answered)
		nextLook := func() time.Duration {
			return min(needs, orders.Limit.Std(), asked.Sub(started.Started)+time.Minute) - a.clock().Sub(started.Started)
		}
		for !answered && !a.over && nextLook() > 0 {
			a.sleep(min(nextLook(), 3*time.Second))
		}
		if !orders.Stop && nextLook() > 0 {
			a.sleep(nextLook())
		}
	}
	a.stopContainer(a)
	if err := a.save(started, orders, outcome); err != nil {
		outcome.Unsaved = document.StageOut.Because("%v", err)
	}
	if !a.over && outcome.Unsaved == nil && *outcome.ExitCode == 0 {
		a.facts[a.badge.Job].succeeded = true
	}
	return outcome
}

// listen asks for orders until the planner answers. A call that is slow must not hold up the limit, so it is made apart, as the agent makes it.
func (a *agent) listen(orders *agentmsg.Orders, answered *bool) {
	a.start(0, func(p *process) {
		var latest agentmsg.Orders
		err := a.persist(p, func() (err error) {
			latest, err = p.planner().Orders(context.Background(), a.badge, iso8601.Duration(0))
			return err
		})
		if err == nil {
			orders.Limit = latest.Limit
		}
		orders.Stop, *answered = orders.Stop || latest.Stop || err != nil, true
	})
}

// save writes down what it will make, and then makes it.
func (a *agent) save(report agentmsg.Report, orders agentmsg.Orders, outcome *agentmsg.Outcome) error {
	if len(orders.Mounts) == 0 {
		return nil
	}
	const content = "a result"
	ctx, size := context.Background(), int64(len(content))
	report.Saving = true
	if _, err := a.report(report); err != nil {
		return err
	} else if err := a.persist(a.process, func() error {
		return a.planner().Record(ctx, a.badge, agentmsg.Page{Made: []agentmsg.Made{{Name: "out", Size: size}}})
	}); err != nil {
		return err
	}
	return a.persist(a.process, func() error {
		planner, files := a.call()
		j, err := planner.Admit(ctx, a.badge)
		if err != nil || j.Status.Ended() {
			return cmp.Or(err, errors.New("the job has ended"))
		}
		target := testkit.Must(vos.Parse(orders.Mounts[0].Spec.Path)).Join("out")
		x, err := files.Submit(ctx, tree.User{Owner: j.Owner, Quota: j.Quota + j.Reserved}, tree.Request{Kind: tree.Upload, Target: target, Size: &size}, true)
		if err == nil && x.Fault != nil {
			return x.Fault
		} else if err == nil {
			_, err = files.Receive(ctx, x, strings.NewReader(content), size, checksum.Sum{})
		}
		if err == nil {
			a.counts["file saved"]++
			outcome.Saved = agentmsg.Summary([]document.Result{{ID: "out/out", Size: size}})
		}
		return err
	})
}
