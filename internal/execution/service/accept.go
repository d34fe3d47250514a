package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/store"
)

// SlotGoneError refuses an offer whose capacity has gone, as a rule to another job, and carries new offers for its request.
type SlotGoneError struct {
	Fresh offer.Set
}

func (e *SlotGoneError) Error() string { return e.Unwrap().Error() }

func (e *SlotGoneError) Unwrap() error {
	if len(e.Fresh.Offers) == 0 {
		return fault.New(fault.SlotGone, "this offer's slot is no longer free, and nor is any other; send the request again to see alternatives")
	}
	return fault.New(fault.SlotGone, "this offer's slot is no longer free; accept one of the fresh offers instead")
}

// Accept books an offer's capacity and creates its job. Accepting it again returns the same job.
//
// Holding capacity from the moment of the offer would make accepting trivial, but then
// anyone could empty a pool just by asking. So offers hold nothing, and this is where
// they race. Everything that the decision rests on (the offer set, the owner's ledger and VOSpace
// quota, and each calendar page of the booking) is written back under its version, in one transaction with the new job.
// Of two accepts that could collide, one therefore conflicts, reads again, and either still
// finds room or learns that the slot is gone.
//
// A crash before the write leaves nothing. A crash or a lost reply after it leaves a whole
// job, which the feed or the sweep takes up, and which a repeated accept finds.
func (s *Service) Accept(ctx context.Context, who identity.Identity, ident string) (job.Job, error) {
	var e entry
	err := store.RetryUnderContention(ctx, func() (err error) {
		if e, err = s.lookup(ctx, who, ident, own); err != nil || e.accepted() {
			return err
		} else if e.set.Created.Before(s.config.Restored) {
			return fault.New(fault.Expired, "the offer was made before the planner was restored from a backup; send the request again")
		}
		err = s.desk.queue(ctx, s.config.Store, e.Platform.Pool, func(ctx context.Context, in jobstore.Records) error { return s.book(ctx, in, who, &e) })
		if gone, ok := errors.AsType[*SlotGoneError](err); ok {
			return s.offerAfresh(ctx, who, e, gone)
		} else if err == nil {
			s.config.Log.InfoContext(ctx, "offer accepted", "job", ident, "start", e.Start, "pool", e.Platform.Pool)
			s.audit(ctx, "accept", e.Owner, ident, e.Owner, "image", e.Request.Executable.Spec.Reference(), "start", e.Start.String(), "cost", e.Cost().Max)
		}
		return err
	})
	outcome := "ok"
	if err != nil {
		outcome = string(fault.CodeOf(err))
	}
	s.config.Meter(metrics.Accepts, outcome, 1)
	return e.Job.Job, err
}

// offerAfresh puts new offers in a refusal, and returns it. Planning takes time, in which the slot may
// come free and another call take it. That is a conflict: a request that has its job must not be offered a second.
func (s *Service) offerAfresh(ctx context.Context, who identity.Identity, e entry, gone *SlotGoneError) error {
	request := e.set.Request
	request.Authentication = nil
	answer, err := s.plan(ctx, []identity.Identity{who}, request, planner.SurveyOf(request, e.Terms), func() (document.Sealed, error) { return e.set.Sealed, nil })
	if err != nil {
		return fmt.Errorf("plan again: %w", err)
	}
	gone.Fresh = answer.Offers
	return cmp.Or[error](s.records.CheckSet(ctx, e.set), gone)
}

// book leaves the new job in e.
func (s *Service) book(ctx context.Context, in jobstore.Records, who identity.Identity, e *entry) error {
	now, o := s.Now(), e.set.Find(e.Ident)
	if err := e.set.Accept(o, now); err != nil {
		return err
	}
	j := job.New(e.set.Set, *o, random(), now)
	j.Owner, j.Request.Authentication = who.User(), slices.DeleteFunc(slices.Clone(j.Request.Authentication), func(a document.Authentication) bool { return !who.Is(a) })

	books := s.books(in, now)
	standing := books.standing(ctx, who)
	switch reason := standing.Check(j.Terms, j.Request.Executable.Spec.Container); {
	case books.err != nil:
		return books.err
	case reason != nil:
		// As with the slot below, what has used the quota may be this very offer.
		return cmp.Or(in.CheckSet(ctx, e.set), fault.New(fault.OverQuota, "%s", reason.Text))
	}
	j.Charge = standing.NewCharge(j.Terms, int(crc32.ChecksumIEEE([]byte(j.Ident))>>1))

	calendars, fits := in.Calendars(), false
	if pool, ok := s.config.Catalogue.Pool(j.Platform.Pool); ok {
		var err error
		if fits, err = calendars.Fits(ctx, j.Booked, pool.Limit()); err != nil {
			return err
		}
	}
	if !fits {
		// It may be this very offer, or a sibling, that has just taken the slot.
		return cmp.Or[error](in.CheckSet(ctx, e.set), &SlotGoneError{})
	}
	if slices.ContainsFunc(j.Request.Resources.Storage, document.Storage.Own) {
		j.Quota = standing.StorageBytes()
	}
	allocation, err := s.rebook(ctx, in.Store, job.Job{}, j)
	if err != nil {
		return cmp.Or(in.CheckSet(ctx, e.set), err)
	}
	e.set.Sealed = document.Sealed{}
	if err := in.Accept(ctx, e.set, j, calendars, books.Accounts, now, allocation...); err != nil {
		return err
	}
	e.Job.Job = j
	return nil
}

// Reject marks an offer as unwanted.
func (s *Service) Reject(ctx context.Context, who identity.Identity, ident string) (job.Job, error) {
	return s.change(ctx, who, ident, edit{
		needs: own,
		offer: func(o *offer.Offer) error { return o.Reject(s.Now()) },
		job:   func(j *job.Job) error { return j.CheckOpen(s.Now()) },
	})
}
