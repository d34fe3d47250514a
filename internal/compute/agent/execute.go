package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/compute/engine"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// pullAgain is the pause before an unreachable registry is tried again, while there is time.
	pullAgain    = 10 * time.Second
	maxLatePulls = 5
	// killPatience is how long a killed container may take to end.
	killPatience = 15 * time.Second
)

var errTooLate = errors.New("the start range and its allowance have passed")

// begin asks for orders, and executes them.
func (a *Agent) begin(ctx context.Context) (*agentmsg.Outcome, error) {
	first, cancel := context.WithTimeout(ctx, a.Patience)
	defer cancel()
	orders, err := a.report(first, agentmsg.Report{Pulling: true})
	if errors.Is(err, errDismissed) || orders.Stop {
		return dismissed(), nil
	} else if err != nil {
		return nil, fmt.Errorf("the planner could not be reached in %s: %w", a.Patience, err)
	}
	return a.execute(ctx, orders), nil
}

// execute runs the container and returns its outcome, or nil if ctx ended before the start.
func (a *Agent) execute(ctx context.Context, orders agentmsg.Orders) *agentmsg.Outcome {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	defer a.session.end()

	if a.output.limit = orders.MaxLog; orders.Notebook != nil { // Jupyter logs the URLs of calls that fail, and administrators read logs
		a.output.secret = []byte(orders.Container.Environment[notebook.TokenVariable])
	}

	var limit atomic.Int64
	limit.Store(int64(orders.Limit))
	helpers.Go(func() { a.listen(ctx, &limit, stop) })

	timely, cancel := context.WithDeadlineCause(ctx, orders.NotAfter, errTooLate)
	defer cancel()
	if reason := a.prepare(timely, orders); reason != nil || timely.Err() != nil {
		switch cause := context.Cause(timely); {
		case cause == nil:
			return failure(reason)
		case errors.Is(cause, errTooLate):
			return failure(document.MissedStart.Because("the job could not start by %s: %s", iso8601.Format(orders.NotAfter), textOf(reason)))
		case errors.Is(cause, errDismissed):
			return dismissed()
		}
		return nil
	}

	// A second run after a crash is ruled out by this write, so here a full disk must stop the job.
	if err := a.journal.update(func(j *journal) { j.Starting, j.Saves = true, slices.ContainsFunc(orders.Mounts, agentmsg.Mount.Saves) }); err != nil {
		return failure(document.StartFailed.Because("the agent could not write its journal: %v", err))
	}
	if err := a.Container.Start(context.WithoutCancel(ctx)); err != nil {
		return failure(document.StartFailed.Because("the container could not be started: %v", err))
	}
	started := agentmsg.Report{Claim: true, Started: now()}
	helpers.Go(func() { a.ship(ctx, started) })
	a.note(func(j *journal) { j.Report = started })
	trouble := make(chan *document.Reason, 2) // one from each helper
	helpers.Go(func() { a.watch(ctx, orders.Mounts, trouble) })
	helpers.Go(func() { a.serve(ctx, orders, started, trouble) })
	outcome := a.attend(ctx, orders, started.Started, &limit, trouble)
	if outcome.Failure == nil {
		outcome.Failure = cmp.Or(a.overflow(orders.Mounts), a.session.failure())
	}
	return outcome
}

func dismissed() *agentmsg.Outcome {
	return failure(document.Lost.Because("the planner withdrew the task"))
}

func textOf(reason *document.Reason) string {
	if reason == nil {
		return "its machine was asleep"
	}
	return reason.Text
}

// prepare does everything up to the instant of the start, or until ctx ends.
func (a *Agent) prepare(ctx context.Context, orders agentmsg.Orders) *document.Reason {
	if err := a.Container.Remove(ctx); err != nil { // what an earlier Run created, but never started
		return document.StartFailed.Because("an earlier container is in the way: %v", err)
	}
	if err := a.pull(ctx, orders); ctx.Err() != nil {
		return document.MissedStart.Because("its image was still being pulled; the layers that arrived are kept for another try")
	} else if err != nil {
		return document.BadImage.Because("image %s: %v", orders.Container.Reference(), err)
	}
	if reason := a.stageIn(ctx, orders); reason != nil || !sleepUntil(ctx, orders.NotBefore.Add(-agentmsg.ClaimAhead)) {
		return reason
	}
	if reason := a.makeManaged(ctx, orders.Mounts); reason != nil {
		return reason
	}

	if err := a.beginSession(orders); err != nil {
		return document.StartFailed.Because("the notebook could not be set up: %v", err)
	}
	// An engine may finish a creation that is cut short, and leave a container that Remove did not see.
	if err := a.Container.Create(context.WithoutCancel(ctx), orders.Size, engine.Binds(a.Storage, orders.Mounts), a.output); err != nil {
		return document.StartFailed.Because("the container could not be created: %v", err)
	}
	if granted, err := a.report(ctx, agentmsg.Report{Claim: true}); errors.Is(err, errDismissed) || granted.Stop {
		return dismissed().Failure
	} else if err != nil {
		return document.MissedStart.Because("the planner could not be reached")
	}
	if sleepUntil(ctx, orders.NotBefore) && now().After(orders.NotAfter) {
		return document.MissedStart.Because("the job could not start by %s: %s", iso8601.Format(orders.NotAfter), textOf(nil))
	}
	return nil
}

// pull tries an unreachable registry again until the start. After that it gives a
// few more tries to one that is busy, and none to what may be a misspelt address.
func (a *Agent) pull(ctx context.Context, orders agentmsg.Orders) error {
	orders.Container.Login = orders.Login
	for lateTries := 0; ; {
		err := a.Container.Pull(ctx, orders.Container, orders.NotBefore)
		registry, unreachable := errors.AsType[engine.Unreachable](err)
		pause := min(pullAgain, orders.NotBefore.Sub(now()))
		if pause <= 0 {
			pause, lateTries = time.Second<<lateTries, lateTries+1
		}
		if !unreachable || lateTries > 0 && !registry.Busy() || lateTries > maxLatePulls || !sleepUntil(ctx, now().Add(pause)) {
			return err
		}
	}
}

// listen keeps the limit up to date, and calls stop when the planner says to.
func (a *Agent) listen(ctx context.Context, limit *atomic.Int64, stop context.CancelCauseFunc) {
	for ctx.Err() == nil {
		var orders agentmsg.Orders
		asked := now()
		err := a.persist(ctx, func() (err error) {
			orders, err = a.Planner.Orders(ctx, a.Badge, iso8601.Duration(limit.Load()))
			return err
		})
		if errors.Is(err, errDismissed) || orders.Stop {
			stop(errDismissed)
		} else if err == nil && limit.Swap(int64(orders.Limit)) == int64(orders.Limit) {
			sleepUntil(ctx, asked.Add(a.Poll))
		}
	}
}

// attend waits for the running container, and stops it at its limit, on trouble, or when ctx ends.
func (a *Agent) attend(ctx context.Context, orders agentmsg.Orders, started time.Time, limit *atomic.Int64, trouble <-chan *document.Reason) *agentmsg.Outcome {
	engine, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	ended := make(chan *agentmsg.Outcome, 1)
	go func() { ended <- a.await(engine, orders) }()

	var why *document.Reason
	for why == nil {
		allowed := iso8601.Duration(limit.Load())
		left := started.Add(allowed.Std()).Sub(now())
		select {
		case outcome := <-ended:
			return outcome
		case why = <-trouble:
		case <-ctx.Done():
			why = document.Lost.Because("the job's agent was told to end, as it is when its machine shuts down")
		case <-time.After(min(left, time.Second)):
			if left <= time.Second {
				why = job.TimeLimit(allowed)
			}
		}
	}

	var signals sync.WaitGroup // which must be over before the container is removed
	defer func() { cancel(); signals.Wait() }()
	for _, step := range []struct {
		signal   func(context.Context) error
		patience time.Duration
	}{{a.Container.Stop, orders.Grace.Std()}, {a.Container.Kill, killPatience}} {
		signals.Go(func() {
			if err := step.signal(engine); err != nil && engine.Err() == nil {
				a.Log.Warn("the container could not be signalled", "error", err)
			}
		})
		select {
		case outcome := <-ended:
			outcome.Failure = why
			return outcome
		case <-time.After(step.patience):
		}
	}
	return failure(why)
}

func (a *Agent) await(ctx context.Context, orders agentmsg.Orders) *agentmsg.Outcome {
	exit, err := a.Container.Wait(ctx)
	if err != nil {
		return failure(document.Lost.Because("the job's container was lost: %v", err))
	}
	outcome := &agentmsg.Outcome{Ended: now(), ExitCode: &exit.Code}
	if exit.OutOfMemory && exit.Code != 0 {
		outcome.Failure = agentmsg.OutOfMemory(orders.Size)
	}
	return outcome
}
