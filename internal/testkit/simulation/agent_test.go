package simulation

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/tree"
)

const (
	// terminatedExitCode is the exit code of a container that SIGTERM has ended.
	terminatedExitCode = 143
	// ordersInterval is how often an agent asks for new orders while the user's code runs.
	ordersInterval = time.Minute

	// A job that has storage saves one file there.
	outputName    = "out"
	outputContent = "a result"
	outputSize    = int64(len(outputContent))
)

var (
	agentBackoff  = retry.Backoff{First: 100 * time.Millisecond, Longest: time.Second}
	errAgentEnded = errors.New("the agent's machine has gone")
)

// agent does what package agent does, with no disk and no container. It knows only what the planner tells it.
type agent struct {
	// process is nil until the agent comes up.
	*process
	task        *task
	credentials agentmsg.Credentials

	// containerRunning says that the user's code is running.
	containerRunning bool
	// hung says that the agent will never stop the user's code.
	hung bool
	// ended says that the agent has exited, or that its machine has gone.
	ended bool
}

// endAgent stops an agent and its container, and sends the event that tells the planner so.
func (w *world) endAgent(a *agent) {
	if a.ended {
		return
	}
	w.stopContainer(a)
	a.ended = true
	w.sendEvent(reconcileHandler(a.task.Job))
}

// run is the agent's whole life: it claims the job, runs it, and reports the outcome.
func (a *agent) run(p *process) {
	a.process = p
	defer a.endAgent(a)

	report := agentmsg.Report{Pulling: true}
	orders, err := a.pullAndClaim(report)
	if err != nil {
		if !a.ended && len(a.task.agents) > 1 {
			a.counts["twin refused"]++
		}
		return
	}

	outcome := &agentmsg.Outcome{Failure: document.Lost.Reasonf("the planner withdrew the task")}
	if !orders.Stop {
		a.sleep(orders.NotBefore.Sub(a.clock()))
		switch {
		case a.clock().After(orders.NotAfter):
			outcome.Failure = document.MissedStart.Reasonf("the job could not start in time")
		case !a.ended:
			report = agentmsg.Report{Claim: true, Started: a.clock().UTC()}
			outcome = a.runJob(report, orders)
		}
	}

	outcome.Ended = a.clock().UTC()
	report.Outcome = outcome
	_, _ = a.report(report) // If the planner refuses this report, the agent has nothing more to do.
}

// pullAndClaim sends the first report, and spends some time on pulling the image. Then, at most a minute before
// the start, it claims the job. Of a task's two agents, only one can succeed. It returns the latest orders.
func (a *agent) pullAndClaim(firstReport agentmsg.Report) (agentmsg.Orders, error) {
	orders, err := a.report(firstReport)
	if err != nil {
		return orders, err
	}
	if orders.Stop {
		return orders, nil
	}

	pullTime := a.upTo(20 * time.Second)
	untilClaim := orders.NotBefore.Add(-time.Minute).Sub(a.clock())
	a.sleep(max(pullTime, untilClaim))

	if !a.clock().Before(orders.NotAfter) {
		return orders, nil
	}
	return a.report(agentmsg.Report{Claim: true})
}

// execution is the state of one run of the user's code.
type execution struct {
	started time.Time
	// needed is how long the code runs if nothing stops it.
	needed time.Duration
	// limit is how long the code may run. The user can shorten it.
	limit iso8601.Duration
	// mustStop says that the planner has ordered a stop, or has refused the agent.
	mustStop bool
}

// runJob runs the user's code and saves its output. startReport is the report that says when the code started.
func (a *agent) runJob(startReport agentmsg.Report, orders agentmsg.Orders) *agentmsg.Outcome {
	a.startContainer(a)

	run := &execution{started: startReport.Started, needed: a.upTo(3 * time.Minute), limit: orders.Limit}
	outcome := &agentmsg.Outcome{ExitCode: new(0)}
	switch {
	case a.chance(0.1):
		outcome.ExitCode = new(1)
	case a.chance(0.05):
		run.needed = time.Hour // This is longer than any job's limit.
	}

	_, err := a.report(startReport)
	run.mustStop = err != nil
	if a.injectFault("agent hung", a.faults.agentHung) {
		a.hang()
	}
	a.waitForContainer(run, outcome)
	a.stopContainer(a)

	if len(orders.Mounts) > 0 {
		if err := a.saveOutput(startReport, orders.Mounts[0].Spec.Path, outcome); err != nil {
			outcome.Unsaved = document.StageOutFailed.Reasonf("%v", err)
		}
	}
	if !a.ended && outcome.Unsaved == nil && *outcome.ExitCode == 0 {
		a.jobs[a.task.Job].succeeded = true
	}
	return outcome
}

// hang does nothing until the planner removes the agent's task.
func (a *agent) hang() {
	a.hung = true
	a.hungAgents = append(a.hungAgents, a)
	a.recordMachineFailure(a.task.Job, "agent hung")
	for !a.ended {
		a.sleep(time.Minute)
	}
}

// waitForContainer returns when the user's code finishes, reaches its limit or must stop, or when the agent has ended.
// If the agent has to stop the code, it says so in outcome.
func (a *agent) waitForContainer(run *execution, outcome *agentmsg.Outcome) {
	for !a.ended {
		elapsed := a.clock().Sub(run.started)
		switch {
		case elapsed >= run.needed:
			return
		case elapsed >= run.limit.Std():
			outcome.ExitCode = new(terminatedExitCode)
			outcome.Failure = job.TimeLimitReason(run.limit)
			return
		case run.mustStop:
			outcome.ExitCode = new(terminatedExitCode)
			return
		}
		a.pollOrders(run)
	}
}

// pollOrders asks the planner for orders, and waits until there is something to decide or it is time to ask again.
func (a *agent) pollOrders(run *execution) {
	nextPoll := a.clock().Add(ordersInterval)

	// A slow call must not let the code run past its limit. So, as in the real agent, the call runs in the background.
	answered := false
	a.spawn(0, func(p *process) {
		a.fetchOrders(p, run)
		answered = true
	})

	for !answered && !a.ended && a.timeToWait(run, nextPoll) > 0 {
		a.sleep(min(a.timeToWait(run, nextPoll), 3*time.Second))
	}
	if !run.mustStop && a.timeToWait(run, nextPoll) > 0 {
		a.sleep(a.timeToWait(run, nextPoll))
	}
}

// timeToWait returns the time until the code finishes, or reaches its limit, or nextPoll comes, whichever is first.
func (a *agent) timeToWait(run *execution, nextPoll time.Time) time.Duration {
	end := run.started.Add(min(run.needed, run.limit.Std()))
	return min(end.Sub(a.clock()), nextPoll.Sub(a.clock()))
}

// fetchOrders asks for orders from the background process p, and applies them to run.
func (a *agent) fetchOrders(p *process, run *execution) {
	var orders agentmsg.Orders
	err := a.callPlanner(p, func(services planner) error {
		var err error
		orders, err = services.reports.Orders(context.Background(), a.credentials, 0)
		return err
	})
	if err != nil {
		run.mustStop = true
		return
	}
	run.limit = orders.Limit
	run.mustStop = run.mustStop || orders.Stop
}

// saveOutput first tells the planner which file it will create, and then uploads that file into folder.
func (a *agent) saveOutput(report agentmsg.Report, folder string, outcome *agentmsg.Outcome) error {
	report.Saving = true
	if _, err := a.report(report); err != nil {
		return err
	}

	err := a.callPlanner(a.process, func(services planner) error {
		page := agentmsg.Page{Created: []agentmsg.CreatedEntry{{Name: outputName, Size: outputSize}}}
		return services.reports.Record(context.Background(), a.credentials, page)
	})
	if err != nil {
		return err
	}

	return a.callPlanner(a.process, func(services planner) error {
		if err := a.uploadOutput(services, folder); err != nil {
			return err
		}
		a.counts["file saved"]++
		outcome.Saved = agentmsg.Summary([]document.Result{{ID: "out/" + outputName, Size: outputSize}})
		return nil
	})
}

// uploadOutput does what the planner's VOSpace routes do for an agent's upload.
func (a *agent) uploadOutput(services planner, folder string) error {
	ctx := context.Background()
	record, err := services.reports.Admit(ctx, a.credentials)
	if err != nil {
		return err
	}
	if record.Status.Ended() {
		return errors.New("the job has ended")
	}

	user := tree.User{Owner: record.Owner, Quota: record.VOSpaceQuotaBytes + record.ReservedVOSpaceBytes}
	target := testkit.Must(vos.Parse(folder)).Join(outputName)
	upload, err := services.files.Submit(ctx, user, tree.Request{Kind: tree.Upload, Target: target, Size: new(outputSize)}, true)
	if err != nil {
		return err
	}
	if upload.Fault != nil {
		return upload.Fault
	}

	_, err = services.files.Receive(ctx, upload, strings.NewReader(outputContent), outputSize, checksum.Sum{})
	return err
}

// report sends a report to the planner, and returns the planner's orders.
func (a *agent) report(report agentmsg.Report) (agentmsg.Orders, error) {
	var orders agentmsg.Orders
	err := a.callPlanner(a.process, func(services planner) error {
		var err error
		orders, err = services.reports.Report(context.Background(), a.credentials, report)
		return err
	})
	a.trace(a.task.Job, "agent %s of attempt %d reports claim=%v started=%v outcome=%v: stop=%v, %v",
		a.credentials.Agent, a.credentials.Attempt, report.Claim, !report.Started.IsZero(), report.Outcome != nil, orders.Stop, err)
	return orders, err
}

// callPlanner repeats a call until the planner gives a definite answer, or the agent has ended.
// p is the agent's process that makes the call.
func (a *agent) callPlanner(p *process, call func(planner) error) error {
	for failures := 1; !a.ended; failures++ {
		// By the time that an agent can call the planner, the runner sees its task.
		a.task.visibleFrom = time.Time{}

		err := call(p.newPlanner())
		if !isInjected(err) && !a.ended {
			return err
		}
		p.sleep(agentBackoff.After(failures))
	}
	return errAgentEnded
}
