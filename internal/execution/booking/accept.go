package booking

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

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

// SlotGoneError refuses an offer whose capacity is no longer free. It is a type of its own, and not only a fault,
// because the reply shows the new offers that it carries.
//
// An offer's slot is the capacity that the offer needs, at the time that it names. Offers hold no capacity, so another job can
// take the slot. Accept then plans the same request again.
type SlotGoneError struct {
	// Fresh holds new offers for the same request. It is empty if there is no room at all.
	Fresh offer.Set
}

func (e *SlotGoneError) Error() string {
	return e.Unwrap().Error()
}

// Unwrap returns the fault that the user sees.
func (e *SlotGoneError) Unwrap() error {
	if len(e.Fresh.Offers) == 0 {
		return fault.New(fault.SlotGone,
			"this offer's slot is no longer free, and nor is any other; send the request again to see alternatives")
	}
	return fault.New(fault.SlotGone, "this offer's slot is no longer free; accept one of the fresh offers instead")
}

// Accept books an offer's capacity and creates its job. Accepting the same offer again returns the same job.
//
// Holding capacity from the moment of the offer would make accepting trivial, but then anyone could empty a pool just
// by asking. So offers hold nothing, and they compete for capacity only here. Each record that the decision reads is written back
// under its version, in one transaction with the new job: the offer's set, the owner's ledger and VOSpace quota, and
// each calendar page of the booking. So if two accepts want the same capacity, one write conflicts. That accept reads again, and
// either still finds room or learns that the slot is gone.
//
// A crash before the write leaves nothing. A crash or a lost reply after the write leaves a whole job, and a repeated accept finds it.
// The database's feed, or else reconcile's sweep, sees to it that the job is reconciled.
func (s *Service) Accept(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	var accepted job.Job
	err := store.RetryUnderContention(ctx, func() error {
		var err error
		accepted, err = s.tryAccept(ctx, user, ident)
		return err
	})
	if err != nil {
		s.count(metrics.Accepts, string(fault.CodeOf(err)))
		return job.Job{}, err
	}
	s.count(metrics.Accepts, "ok")
	return accepted, nil
}

// tryAccept makes one attempt. It returns store.ErrConflict if another attempt is needed.
func (s *Service) tryAccept(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	entry, err := s.jobs.Lookup(ctx, user, ident, jobstore.OwnerOnly)
	if err != nil {
		return job.Job{}, err
	}
	if entry.Accepted() {
		return entry.Job.Job, nil
	}
	if entry.Set.Created.Before(s.config.Restored) {
		return job.Job{}, fault.New(fault.Expired,
			"the offer was made before the planner was restored from a backup; send the request again")
	}

	var created job.Job
	err = s.batcher.do(ctx, s.jobs.Store, entry.Platform.Pool, func(ctx context.Context, batch jobstore.Records) error {
		var err error
		created, err = s.book(ctx, batch.Snapshot(), user, entry.Set, ident)
		return err
	})
	if _, slotGone := errors.AsType[*SlotGoneError](err); slotGone {
		return job.Job{}, s.replan(ctx, user, &entry)
	}
	if err != nil {
		return job.Job{}, err
	}

	s.config.Log.InfoContext(ctx, "offer accepted", "job", ident, "start", created.Start, "pool", created.Platform.Pool)
	s.jobs.Audit(ctx, "accept", created.Owner, &created,
		"image", created.Request.Executable.Spec.Reference(),
		"start", created.Start.String(),
		"cost", created.Cost().Max)
	return created, nil
}

// book checks that the quota and the calendar have room for an offer, and writes its job through the snapshot.
func (s *Service) book(
	ctx context.Context, snapshot jobstore.Snapshot, user identity.Identity, set jobstore.Set, ident string,
) (job.Job, error) {
	now := s.jobs.Now()
	chosen := set.Find(ident)
	if err := set.Accept(chosen, now); err != nil {
		return job.Job{}, err
	}
	created := newJob(set.Set, *chosen, user, now)

	accounts := s.newAccountReader(snapshot, now)
	account := accounts.accountOf(ctx, user)
	refusal := account.Check(created.Terms, created.Request.Executable.Spec.Container)
	if accounts.err != nil {
		return job.Job{}, accounts.err
	}
	if refusal != nil {
		return job.Job{}, snapshot.ConflictOr(ctx, set, fault.New(fault.OverQuota, "%s", refusal.Text))
	}
	created.Charge = account.NewCharge(created.Terms, firstBudgetShard(ident))
	if slices.ContainsFunc(created.Request.Resources.Storage, document.Storage.InLocalVOSpace) {
		created.VOSpaceQuotaBytes = account.StorageBytes()
	}

	pool, inCatalogue := s.config.Catalogue.Pool(created.Platform.Pool)
	// The operator may have removed the pool since the offer was made.
	if !inCatalogue {
		return job.Job{}, snapshot.ConflictOr(ctx, set, &SlotGoneError{})
	}
	fits, err := snapshot.Calendars.Fits(ctx, created.Booked, pool.Limit())
	if err != nil {
		return job.Job{}, err
	}
	if !fits {
		return job.Job{}, snapshot.ConflictOr(ctx, set, &SlotGoneError{})
	}
	created.Task.Runner = pool.Runner

	// The job has its own copy of the request's secrets, and no other offer of the set can be accepted now.
	// So the set need not keep them.
	set.Sealed = document.Sealed{}
	if err := s.jobs.Create(ctx, snapshot, set, created, now); err != nil {
		return job.Job{}, err
	}
	return created, nil
}

// newJob returns the job of an offer. An offer may list several identities that may accept it.
// Of those, the job keeps only owner, who is the one that accepts it.
func newJob(set offer.Set, chosen offer.Offer, owner identity.Identity, now time.Time) job.Job {
	// The random text is the token with which the job's agent calls the planner.
	created := job.New(set, chosen, randomText(), now)
	created.Owner = owner.User()
	isOtherUser := func(listed document.Authentication) bool { return !owner.Matches(listed) }
	created.Request.Authentication = slices.DeleteFunc(slices.Clone(created.Request.Authentication), isOtherUser)
	return created
}

// firstBudgetShard hashes an ident to a number that is not negative. The number picks the shard of the budget that is tried first,
// so that accepts are spread over the shards and seldom conflict.
func firstBudgetShard(ident string) int {
	// The shift keeps the number from being negative where an int has 32 bits.
	return int(crc32.ChecksumIEEE([]byte(ident)) >> 1)
}

// replan returns a SlotGoneError with new offers for the request of an entry whose slot is gone.
//
// Planning takes time, in which the slot may come free and another call may accept the offer after all.
// Then replan returns a conflict, because a request that has its job must not be offered a second one.
func (s *Service) replan(ctx context.Context, user identity.Identity, entry *jobstore.Entry) error {
	request := entry.Set.Request
	// The stored request lists the identities that could accept the old offers. Package planner refuses a request that has
	// any entry in Authentication, so the list is cleared. makeOffers writes a new list into the new offers.
	request.Authentication = nil
	answer, err := s.makeOffers(ctx, []identity.Identity{user}, request, planner.SurveyOf(request, entry.Terms))
	if err != nil {
		return fmt.Errorf("plan again: %w", err)
	}
	if len(answer.Offers.Offers) > 0 {
		answer.Offers.Sealed = entry.Set.Sealed
		if err := s.jobs.InsertSet(ctx, answer.Offers); err != nil {
			return fmt.Errorf("plan again: %w", err)
		}
	}
	return s.jobs.ConflictOr(ctx, entry.Set, &SlotGoneError{Fresh: answer.Offers})
}

// Reject marks an offer as unwanted. It refuses an offer that has been accepted.
func (s *Service) Reject(ctx context.Context, user identity.Identity, ident string) (job.Job, error) {
	return s.jobs.Edit(ctx, user, ident, jobstore.Edit{
		Access: jobstore.OwnerOnly,
		Offer:  func(unwanted *offer.Offer) error { return unwanted.Reject(s.jobs.Now()) },
		// An accepted offer is no longer open, so CheckOpen returns the refusal.
		Job: func(accepted *job.Job) error { return accepted.CheckOpen(s.jobs.Now()) },
	})
}
