package booking

import (
	"context"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/identity"
)

// The rules of planning and of quotas are pure functions. They ask for records through callbacks, which cannot return an error.
// The readers in this file fetch those records. Each reader keeps its first error, and reads nothing more after that error.
// So what the rules decide counts only if the reader's err is nil afterwards.

// lookAheadDays is how many calendar pages are read at once when package planner asks for a day that has not been fetched.
const lookAheadDays = 32

// pageReader reads calendar pages for package planner. A page has what is booked in one pool on one day.
type pageReader struct {
	calendars *jobstore.Calendars
	err       error
}

func (r *pageReader) page(ctx context.Context, pool string, day calendar.Day) calendar.Page {
	if r.err == nil && !r.calendars.Has(pool, day) {
		days := make([]calendar.Day, lookAheadDays)
		for i := range days {
			days[i] = day + calendar.Day(i)
		}
		r.err = r.calendars.Fetch(ctx, map[string][]calendar.Day{pool: days})
	}
	return r.calendars.Page(pool, day)
}

// accountReader reads ledgers and budgets for the rules of quotas.
// A ledger has what one user's jobs hold and cost. A budget has what the jobs of all users cost in one month.
type accountReader struct {
	accounts *jobstore.Accounts
	policy   quota.Policy
	now      time.Time
	err      error
}

func (s *Service) newAccountReader(snapshot jobstore.Snapshot, now time.Time) *accountReader {
	return &accountReader{accounts: snapshot.Accounts, policy: s.config.Policy, now: now}
}

// accountOf returns a user's account. It reads a ledger only if one is kept for the user, and a budget only when a rule asks for it.
func (r *accountReader) accountOf(ctx context.Context, user identity.Identity) *quota.Account {
	account := &quota.Account{
		Limits:     r.policy.LimitsFor(user),
		Metered:    r.policy.KeepsLedger(user),
		Budget:     r.policy.Budget,
		Now:        r.now,
		SpentByAll: func(month quota.Month) quota.Budget { return r.budget(ctx, month) },
	}
	if account.Metered && r.err == nil {
		account.Ledger, r.err = r.accounts.Ledger(ctx, user.User())
	}
	return account
}

func (r *accountReader) budget(ctx context.Context, month quota.Month) quota.Budget {
	var spent quota.Budget
	if r.err == nil {
		spent, r.err = r.accounts.Budget(ctx, month)
	}
	return spent
}
