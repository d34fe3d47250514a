package service

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/platform/metrics"
)

// Answer is YES unless it has Reasons.
type Answer struct {
	Offers       offer.Set
	Reasons      []document.Reason
	Alternatives []document.Alternative
	// Users are those whom the answer is for. Warnings say why any others were left out.
	Users    []identity.Identity
	Warnings []fault.Issue
}

// lookAhead is how many days are read at once when the first ones had no room.
const lookAhead = 32

// Plan answers a request, for someone who may have shown further identities. The offers hold no capacity and use no quota.
func (s *Service) Plan(ctx context.Context, who identity.Identity, request document.Request, further ...identity.Identity) (_ Answer, err error) {
	request = notebook.Expand(request, s.config.Catalogue.Notebooks)
	var survey planner.Survey
	if storage := request.Resources.Storage; len(storage) > 0 {
		if survey, err = s.config.Storage.Survey(ctx, who.User(), s.Limits(who).StorageBytes(), request.Sections); err != nil {
			return Answer{}, fmt.Errorf("look at storage: %w", err)
		}
		if len(further) > 0 && slices.ContainsFunc(storage, document.Storage.Own) {
			further = nil
			survey.Warnings = append(survey.Warnings, fault.Issue{Path: "authentication", Text: "the offers are for the first identity alone, since they use its VOSpace"})
		}
	}
	answer, err := s.plan(ctx, append([]identity.Identity{who}, further...), request, survey, func() (document.Sealed, error) { return s.seal(ctx, request) })
	if err == nil && len(answer.Reasons) == 0 {
		s.config.Meter(metrics.Plans, "yes", 1)
	} else if err == nil {
		s.config.Meter(metrics.Plans, "no", 1)
	}
	return answer, err
}

// plan makes the offers of the first user who can have any. They also name each other user who could have them all.
func (s *Service) plan(ctx context.Context, users []identity.Identity, request document.Request, survey planner.Survey, secrets func() (document.Sealed, error)) (Answer, error) {
	p := planner.Planner{Catalogue: &s.config.Catalogue, Now: s.Now(), CheckHost: s.config.CheckHost, Survey: survey}
	calendars, books := s.records.Calendars(), s.books(s.records, p.Now)
	err := calendars.Fetch(ctx, p.Days(request))
	p.Pages = func(pool string, day calendar.Day) calendar.Page {
		if err == nil && !calendars.Has(pool, day) {
			days := make([]calendar.Day, lookAhead)
			for i := range days {
				days[i] = day + calendar.Day(i)
			}
			err = calendars.Fetch(ctx, map[string][]calendar.Day{pool: days})
		}
		return calendars.Page(pool, day)
	}

	var planned planner.Answer
	for i, who := range users {
		p.Account = books.standing(ctx, who)
		if next := p.Plan(request); i == 0 || len(next.Reasons) == 0 {
			planned = next
		}
		if len(planned.Reasons) == 0 {
			break
		}
	}
	answer := Answer{Reasons: planned.Reasons, Alternatives: asSent(planned.Alternatives, users), Users: users, Warnings: survey.Warnings}
	if len(users) > 1 {
		answer.keepEntitled(ctx, books, planned.Offers, request)
	}
	if err = cmp.Or(err, books.err); err != nil {
		return Answer{}, fmt.Errorf("read calendars and accounts: %w", err)
	} else if len(planned.Offers) == 0 {
		return answer, nil
	}

	request.Authentication = identity.Shown(answer.Users...)
	answer.Offers = offer.NewSet(answer.Users[0].User(), request, planned.Offers, p.Now, random)
	if answer.Offers.Sealed, err = secrets(); err != nil {
		return Answer{}, err
	}
	return answer, s.records.InsertSet(ctx, answer.Offers)
}

func (a *Answer) keepEntitled(ctx context.Context, books *books, offers []offer.Terms, request document.Request) {
	a.Users = slices.DeleteFunc(slices.Clone(a.Users), func(who identity.Identity) bool {
		standing := books.standing(ctx, who)
		for _, terms := range offers {
			if reason := standing.Check(terms, request.Executable.Spec.Container); reason != nil {
				a.Warnings = append(a.Warnings, fault.Issue{Path: "authentication", Text: fmt.Sprintf("%s is left out of the offers: %s", who.Name, reason.Text)})
				return true
			}
		}
		return false
	})
}

// asSent gives alternatives the identities that their request listed, and none of the storage that it did not.
func asSent(alternatives []document.Alternative, users []identity.Identity) []document.Alternative {
	listed := slices.DeleteFunc(identity.Shown(users...), func(a document.Authentication) bool { return a.Mode != document.Explicit })
	for i := range alternatives {
		alternatives[i].Request.Resources = notebook.Shown(alternatives[i].Request.Resources)
		if a := &alternatives[i]; len(listed) > 0 {
			a.Request.Authentication, a.Text = listed, a.Text+"; put the credentials back in, since no reply shows them"
		}
	}
	return alternatives
}
