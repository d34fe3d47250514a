package workflow

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/client/inprocess"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// run is one pass over one workflow.
type run struct {
	*Service
	inprocess.UserClients
	record *record
	model  *language.Workflow
	folder vos.Path
	desk   jobstep.Runner
	// abandon ends the pass, for an error that is no step's own.
	abandon context.CancelCauseFunc

	journal
	tally *tally
	// Once it is halted no step begins. Those under way still end, unless it is only replayed.
	halted   atomic.Bool
	replayed bool
}

func (s *Service) pass(ctx context.Context, ident string) error {
	record, err := s.shelf.Load(ctx, ident)
	if err != nil || record == nil {
		return err
	} else if w := record.Body; w.Status.Ended() && !record.Gone && s.shelf.Clock().Before(w.Destruction) {
		return waitUntil(w.Destruction)
	}
	r := &run{Service: s, record: record}
	r.folder, _ = vos.Parse(record.Body.Folder) // which we wrote
	if r.UserClients, err = s.deputy.For(ctx, record.Owner.Identity()); err != nil && !retry.IsFinal(err) {
		return err
	}
	r.desk = jobstep.Runner{Planner: r.Planner, Clock: s.shelf.Clock}
	if s.shelf.InProcess() {
		r.desk.Hold = 20
	}
	switch {
	case record.Gone, record.Body.Status.Ended():
		return r.clear(ctx)
	case err == nil:
		err = r.open(ctx)
	}
	if retry.IsFinal(err) {
		return r.end(ctx, document.Failed, &fault.Issue{Text: err.Error()})
	} else if err != nil {
		return err
	}

	r.replayed = record.Body.Stopping
	outcome := r.interpret(ctx)
	failure, failed := errors.AsType[*stepError](outcome)
	switch {
	case outcome == nil:
		r.removeInputs(ctx)
		return r.end(ctx, document.Completed, nil)
	case r.replayed && (failed || errors.Is(outcome, errHalted)):
		if err := r.stopJobs(ctx); err != nil {
			return err
		}
		return r.end(ctx, document.Cancelled, nil)
	case failed:
		return r.end(ctx, document.Failed, &failure.Issue)
	}
	return outcome
}

func (r *run) open(ctx context.Context) error {
	var from source
	if err := r.shelf.Unseal(ctx, r.seal, r.record.Ident, sourceItem, &from); errors.Is(err, seal.ErrUnreadable) {
		return retry.Final(err)
	} else if err != nil {
		return err
	} else if r.model, err = from.read(); err != nil {
		return retry.Final(err)
	}
	r.tally = newTally(r.model)
	return r.loadSteps(ctx)
}

// showEvery is how often the view is stored while steps are being made.
const showEvery = 250 * time.Millisecond

// interpret takes the workflow as far as it can go, while it keeps the view fresh and listens for its owner.
func (r *run) interpret(outer context.Context) error {
	ctx, abandon := context.WithCancelCause(outer)
	defer abandon(nil)
	r.abandon = abandon
	var helpers sync.WaitGroup
	helpers.Go(func() {
		r.shelf.Notifier.Watch(ctx, r.shelf.TaskName(r.record.Ident), math.MaxInt64, func() bool {
			if latest, _ := r.shelf.Load(ctx, r.record.Ident); latest != nil && (latest.Gone || latest.Body.Stopping != r.replayed) {
				abandon(waitUntil(r.shelf.Clock()))
			}
			return ctx.Err() != nil
		})
	})
	helpers.Go(func() {
		for retry.Sleep(ctx, showEvery) == nil {
			_ = r.show(outer) // the next try, or the last, will do
		}
	})

	top := newScope(r.model)
	r.tally.watch(top)
	outcome := r.do(ctx, r.model.Root, top)
	if ctx.Err() != nil {
		outcome = context.Cause(ctx)
	}
	abandon(nil)
	helpers.Wait()
	if _, waits := asWait(outcome); waits {
		// The wait may be long, and nothing else would store the view meanwhile. So a failure must fail the pass.
		if err := r.show(outer); err != nil {
			return fmt.Errorf("store the view of workflow %s: %w", r.record.Ident, err)
		}
	}
	return outcome
}

// stopJobs returns a waitError while any is still stopping.
func (r *run) stopJobs(ctx context.Context) error {
	var group errgroup.Group
	var busy atomic.Bool
	for _, s := range r.steps {
		if s.State == begun && r.Planner != nil {
			group.Go(func() error {
				stopped, err := r.desk.Cancel(ctx, s.Ticket)
				busy.CompareAndSwap(false, !stopped)
				return err
			})
		}
	}
	if err := group.Wait(); err != nil || !busy.Load() {
		return err
	}
	return waitUntil(r.shelf.Clock().Add(time.Second))
}

// end stores the last view in one write with the status.
func (r *run) end(ctx context.Context, status document.Status, why *fault.Issue) error {
	now := r.shelf.Clock().UTC().Truncate(time.Millisecond)
	destruction := now.Add(r.site.Retention)
	last, err := r.showing(ctx)
	if err != nil {
		return err
	}
	_, err = r.shelf.Update(ctx, r.record.Ident, func(latest *record) []store.Change {
		conclude(latest, status, why, now, destruction)
		return last
	})
	if err != nil {
		return err
	}
	return waitUntil(destruction)
}

func conclude(r *record, status document.Status, why *fault.Issue, now, destruction time.Time) {
	w := &r.Body
	r.Live, w.Status, w.Stopping, w.Error, w.Ended, w.Destruction, w.Revision = false, status, false, why, now, destruction, w.Revision+1
}

// clear removes a workflow that was deleted, or whose time is over. The files that it stored are its owner's, and stay.
func (r *run) clear(ctx context.Context) error {
	latest, err := r.shelf.Update(ctx, r.record.Ident, func(latest *record) []store.Change {
		latest.Gone = latest.Gone || latest.Body.Try == r.record.Body.Try // unless it has just been resumed
		return nil
	})
	if err != nil || !latest.Gone {
		return err
	}
	if err := r.loadSteps(ctx); err != nil {
		return err
	} else if err := r.stopJobs(ctx); err != nil {
		return err
	} else if err := r.blobs.RemoveAll(ctx, r.blobKey("")); err != nil {
		return err
	}
	r.removeInputs(ctx)
	return r.shelf.Clear(ctx, latest)
}
