package jobstore

import (
	"context"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Entry is what an ident names. An offer and its job share one ident, so until the offer is accepted,
// the field Job is built from the offer, and is not stored.
type Entry struct {
	Job
	// Set holds all the offers for the same request. It is zero once the offers have expired from the database.
	Set Set
}

// Accepted reports whether the offer has become a stored job.
func (e *Entry) Accepted() bool {
	return e.Exists()
}

// belongsTo reports whether a user owns the job. Until an offer is accepted, the job also belongs to every user whom the offer lists.
func (e *Entry) belongsTo(user identity.Identity) bool {
	if e.Owner == user.User() {
		return true
	}
	return !e.Accepted() && slices.ContainsFunc(e.Request.Authentication, user.Matches)
}

// SeenBy returns the job as a user may see it. For another user's job it leaves out the trigger keys and the notebook's session,
// because those secrets would let an administrator start the job, or work in it.
func (e *Entry) SeenBy(user identity.Identity) job.Job {
	seen := e.Job.Job
	if !e.belongsTo(user) {
		var empty job.Job
		seen.TriggerKeys = empty.TriggerKeys
		seen.Session = empty.Session
	}
	return seen
}

// Access says who may make a call on a job.
type Access int

const (
	// OwnerOrAdmin is the access for seeing a job and for cancelling it.
	OwnerOrAdmin Access = iota
	// OwnerOnly is the access for every other call.
	OwnerOnly
)

// NotFound returns the refusal for an ident that names nothing, or nothing that the caller may know of.
func NotFound(ident string) error {
	return fault.New(fault.NotFound, "there is no offer or job %s", fault.Quote(ident))
}

// Lookup calls Find, and checks that the user has the given access. It treats another user's job as a job that does not exist,
// unless the user is an administrator.
func (s *Store) Lookup(ctx context.Context, user identity.Identity, ident string, access Access) (Entry, error) {
	entry, err := s.Find(ctx, ident)
	if err != nil {
		return Entry{}, err
	}
	if entry.belongsTo(user) {
		return entry, nil
	}
	if !s.IsAdmin(user) {
		return Entry{}, NotFound(ident)
	}
	if access == OwnerOnly {
		return Entry{}, fault.New(fault.Forbidden, "an administrator may see and cancel another's job, and no more")
	}
	return entry, nil
}

// IsAdmin reports whether the policy makes a user an administrator.
func (s *Store) IsAdmin(user identity.Identity) bool {
	return s.config.Policy.LimitsFor(user).Admin
}

// Find returns the offer or the job that an ident names, whoever owns it.
func (s *Store) Find(ctx context.Context, ident string) (Entry, error) {
	if !document.IsIdent(ident) {
		return Entry{}, NotFound(ident)
	}
	now := s.Now()
	stored, set, err := s.JobAndSet(ctx, ident, now)
	if err != nil {
		return Entry{}, err
	}

	offered := set.Find(ident)
	switch {
	case stored.Exists() || offered == nil:
		// Either the stored job is the answer, or there is no offer to build a job from.
	case offered.Answer == document.OfferAccepted:
		// Either the job has been deleted, or it was created between the reads of the two items. A second read tells which.
		stored, err = s.Job(ctx, ident)
		if err != nil {
			return Entry{}, err
		}
	default:
		stored.Job = job.FromOffer(set.Set, *offered, now)
	}

	// Ident is empty if there is neither a stored job nor one that was built from an offer.
	if stored.Ident == "" || stored.Destroyed(now) {
		return Entry{}, NotFound(ident)
	}
	return Entry{Job: stored, Set: set}, nil
}
