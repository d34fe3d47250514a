package booking

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/execution/jobstore/jobsecrets"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// Answer is the answer to a request. It is YES unless it has Reasons.
type Answer struct {
	Offers       offer.Set
	Reasons      []document.Reason
	Alternatives []document.Alternative
	// Users are the identities that may accept the offers.
	// Warnings say why any other identities were left out, and what the survey of the request's storage has noticed.
	Users    []identity.Identity
	Warnings []fault.Issue
}

// Plan answers a user's request. others are further identities that the same caller has proved, since a request may list
// several credentials. The offers hold no capacity and use no quota.
func (s *Service) Plan(
	ctx context.Context, user identity.Identity, request document.Request, others ...identity.Identity,
) (Answer, error) {
	request = kinds.Expand(request, s.config.Catalogue)
	survey, err := s.surveyStorage(ctx, user, request)
	if err != nil {
		return Answer{}, err
	}
	if len(others) > 0 && slices.ContainsFunc(request.Resources.Storage, document.Storage.InLocalVOSpace) {
		others = nil
		survey.Warnings = append(survey.Warnings, fault.Issue{
			Path: "authentication",
			Text: "the offers are for the first identity alone, since they use its VOSpace",
		})
	}

	users := append([]identity.Identity{user}, others...)
	answer, err := s.makeOffers(ctx, users, request, survey)
	if err != nil {
		return Answer{}, err
	}
	if len(answer.Offers.Offers) > 0 {
		answer.Offers.Sealed, err = jobsecrets.Seal(ctx, s.config.Seal, request)
		if err != nil {
			return Answer{}, err
		}
		if err := s.jobs.InsertSet(ctx, answer.Offers); err != nil {
			return Answer{}, err
		}
	}

	if len(answer.Reasons) == 0 {
		s.count(metrics.Plans, "yes")
	} else {
		s.count(metrics.Plans, "no")
	}
	return answer, nil
}

func (s *Service) surveyStorage(ctx context.Context, user identity.Identity, request document.Request) (planner.Survey, error) {
	if len(request.Resources.Storage) == 0 {
		return planner.Survey{}, nil
	}
	survey, err := s.config.Storage.Survey(ctx, user.User(), s.Limits(user).StorageBytes(), request.Sections)
	if err != nil {
		return planner.Survey{}, fmt.Errorf("look at storage: %w", err)
	}
	return survey, nil
}

// makeOffers plans for each user in turn, until a user gets offers. The offers also list every other user whose quota
// allows all the offers. The offers are not stored yet, and hold no secrets.
func (s *Service) makeOffers(
	ctx context.Context, users []identity.Identity, request document.Request, survey planner.Survey,
) (Answer, error) {
	now := s.jobs.Now()
	snapshot := s.jobs.Snapshot()
	accounts := s.newAccountReader(snapshot, now)
	pages := &pageReader{calendars: snapshot.Calendars}
	search := planner.Planner{
		Catalogue: s.config.Catalogue,
		Now:       now,
		CheckHost: s.config.CheckHost,
		Survey:    survey,
		Pages:     func(pool string, day calendar.Day) calendar.Page { return pages.page(ctx, pool, day) },
	}
	if err := snapshot.Calendars.Fetch(ctx, search.Days(request)); err != nil {
		return Answer{}, err
	}

	found := planUntilYes(ctx, &search, accounts, users, request)
	answer := Answer{
		Reasons:      found.Reasons,
		Alternatives: asRequested(found.Alternatives, users),
		Users:        users,
		Warnings:     survey.Warnings,
	}
	if len(users) > 1 {
		answer.dropUsersOverQuota(ctx, accounts, found.Offers, request)
	}
	if err := errors.Join(pages.err, accounts.err); err != nil {
		return Answer{}, err
	}

	if len(found.Offers) > 0 {
		request.Authentication = identity.ToAuthentications(answer.Users...)
		answer.Offers = offer.NewSet(answer.Users[0].User(), request, found.Offers, now, randomText)
	}
	return answer, nil
}

// planUntilYes plans with each user's quota in turn, and returns the first YES. If all get NO, it returns the first user's NO.
func planUntilYes(
	ctx context.Context, search *planner.Planner, accounts *accountReader, users []identity.Identity, request document.Request,
) planner.Answer {
	var firstRefusal planner.Answer
	for i, user := range users {
		search.Account = accounts.accountOf(ctx, user)
		answer := search.Plan(request)
		if len(answer.Reasons) == 0 {
			return answer
		}
		if i == 0 {
			firstRefusal = answer
		}
	}
	return firstRefusal
}

// dropUsersOverQuota leaves out each user whose quota forbids one of the offers, and adds a warning that says so.
func (a *Answer) dropUsersOverQuota(ctx context.Context, accounts *accountReader, offers []offer.Terms, request document.Request) {
	a.Users = slices.DeleteFunc(slices.Clone(a.Users), func(user identity.Identity) bool {
		account := accounts.accountOf(ctx, user)
		for _, terms := range offers {
			if refusal := account.Check(terms, request.Executable.Spec.Container); refusal != nil {
				text := fmt.Sprintf("%s is left out of the offers: %s", user.Name, refusal.Text)
				a.Warnings = append(a.Warnings, fault.Issue{Path: "authentication", Text: text})
				return true
			}
		}
		return false
	})
}

// asRequested makes alternatives look like the request that the user sent, so that the user can send an alternative instead.
// It removes the hidden storage that kinds.Expand added, and puts back the identities that the request listed.
func asRequested(alternatives []document.Alternative, users []identity.Identity) []document.Alternative {
	isImplicit := func(shown document.Authentication) bool { return shown.Mode != document.Explicit }
	listed := slices.DeleteFunc(identity.ToAuthentications(users...), isImplicit)
	for i := range alternatives {
		alternative := &alternatives[i]
		alternative.Request.Resources = executable.WithoutHidden(alternative.Request.Resources)
		if len(listed) > 0 {
			alternative.Request.Authentication = listed
			alternative.Text += "; put the credentials back in, since no reply shows them"
		}
	}
	return alternatives
}
