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
// Job is the job that the offer stands for, and is not stored.
type Entry struct {
	Job
	// Set holds the offer and its siblings. It is zero once they have expired from the database.
	Set Set
}

// Accepted reports whether the offer has become a stored job.
func (e *Entry) Accepted() bool {
	return e.Exists()
}

// belongsTo reports whether a user owns the job. Until an offer is accepted, it belongs to everyone whom it lists.
func (e *Entry) belongsTo(user identity.Identity) bool {
	if e.Owner == user.User() {
		return true
	}
	return !e.Accepted() && slices.ContainsFunc(e.Request.Authentication, user.Matches)
}

// SeenBy returns the job as a user may see it. Another user's job loses its trigger keys and its session,
// because those would let an administrator start the job, or work in it.
func (e *Entry) SeenBy(user identity.Identity) job.Job {
	seen := e.Job.Job
	if !e.belongsTo(user) {
		var hidden job.Job
		seen.TriggerKeys = hidden.TriggerKeys
		seen.Session = hidden.Session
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

// Lookup is Find for a user. It treats another user's job as one that does not exist, unless the user is an administrator.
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
		// The offer has nothing to add.
	case offered.Answer == document.OfferAccepted:
		// Either the job has been deleted, or it was created between the reads of the two items. A second read tells which.
		stored, err = s.Job(ctx, ident)
		if err != nil {
			return Entry{}, err
		}
	default:
		stored.Job = job.FromOffer(set.Set, *offered, now)
	}

	if stored.Ident == "" || stored.Destroyed(now) {
		return Entry{}, NotFound(ident)
	}
	return Entry{Job: stored, Set: set}, nil
}
