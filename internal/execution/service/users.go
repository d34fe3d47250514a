package service

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Limits returns what the policy allows a user.
func (s *Service) Limits(who identity.Identity) quota.Limits { return s.config.Policy.For(who) }

// Quota returns a user's limits, and what is left of them.
func (s *Service) Quota(ctx context.Context, who identity.Identity) (document.Quota, error) {
	books := s.books(s.records, s.Now())
	q, longest := books.standing(ctx, who).Report(), iso8601.Duration(s.config.Catalogue.MaxDuration)
	q.User, q.Groups, q.Currency, q.MaxDuration = who.User(), who.Groups, s.config.Catalogue.Currency, min(cmp.Or(q.MaxDuration, longest), longest)
	used, err := s.config.Storage.Used(ctx, who.User())
	q.Storage = new(quota.Allowance(s.Limits(who).Storage, float64(used)/offer.GiB))
	return q, cmp.Or(books.err, err)
}

// books reads the accounts for the rules, which know no errors. What they decide counts only if err is nil afterwards.
type books struct {
	*jobstore.Accounts
	policy quota.Policy
	now    time.Time
	err    error
}

func (s *Service) books(in jobstore.Records, now time.Time) *books {
	return &books{Accounts: in.Accounts(), policy: s.config.Policy, now: now}
}

func (b *books) standing(ctx context.Context, who identity.Identity) *quota.Account {
	standing := &quota.Account{Limits: b.policy.For(who), Metered: b.policy.Meters(who), Budget: b.policy.Budget, Now: b.now}
	if standing.Metered && b.err == nil {
		standing.Ledger, b.err = b.Ledger(ctx, who.User())
	}
	standing.Everyone = func(month quota.Month) (spent quota.Budget) {
		if b.err == nil {
			spent, b.err = b.Budget(ctx, month)
		}
		return spent
	}
	return standing
}

// right is what a call does to a job.
type right int

const (
	oversee right = iota // see it or cancel it, which an administrator may too
	own                  // anything else
)

// lookup is find for a user, to whom another's job does not exist.
func (s *Service) lookup(ctx context.Context, who identity.Identity, ident string, needed right) (entry, error) {
	switch e, err := s.find(ctx, ident); {
	case err != nil, e.belongsTo(who):
		return e, err
	case !s.Limits(who).Admin:
		return entry{}, notFound(ident)
	case needed == own:
		return entry{}, fault.New(fault.Forbidden, "an administrator may see and cancel another's job, and no more")
	default:
		return e, nil
	}
}

// CheckOwner refuses anyone but a job's owner. It is for a call of several steps, whose first an administrator could take.
func (s *Service) CheckOwner(ctx context.Context, who identity.Identity, ident string) error {
	_, err := s.lookup(ctx, who, ident, own)
	return err
}

// belongsTo reports whether someone is among those an offer lists or, once it is accepted, the one who accepted it.
func (e entry) belongsTo(who identity.Identity) bool {
	return e.Owner == who.User() || !e.accepted() && slices.ContainsFunc(e.Request.Authentication, who.Is)
}

// seenBy returns the job without its trigger keys and its session, unless it is the user's own. They would let an administrator start it, or work in it.
func (e entry) seenBy(who identity.Identity) job.Job {
	if !e.belongsTo(who) {
		e.TriggerKeys, e.Session = nil, job.Session{}
	}
	return e.Job.Job
}

// audit records that a user did something, which is already stored.
func (s *Service) audit(ctx context.Context, action, user, ident, owner string, more ...any) {
	s.config.Audit.InfoContext(ctx, "audit", append([]any{"action", action, "user", user, "job", ident, "owner", owner}, more...)...)
}
