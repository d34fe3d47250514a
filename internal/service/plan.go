package service

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/calendar"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/offer"
	"github.com/execplan/execplan/internal/planner"
)

// Answer is YES unless it has Reasons.
type Answer struct {
	Offers       offer.Set
	Reasons      []document.Reason
	Alternatives []document.Alternative
}

// lookAhead is how many days are read at once when the first ones had no room.
const lookAhead = 32

// Plan answers a request. The offers hold no capacity.
func (s *Service) Plan(ctx context.Context, owner string, request document.Request) (Answer, error) {
	calendars := s.records.Calendars()
	p := planner.Planner{Catalogue: &s.config.Catalogue, Now: s.Now(), CheckHost: s.config.CheckHost}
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

	planned := p.Plan(request)
	if err != nil {
		return Answer{}, fmt.Errorf("read calendars: %w", err)
	}
	answer := Answer{Reasons: planned.Reasons, Alternatives: planned.Alternatives}
	if len(planned.Offers) == 0 {
		return answer, nil
	}
	answer.Offers = offer.NewSet(owner, request, planned.Offers, p.Now, random)
	return answer, s.records.InsertSet(ctx, answer.Offers)
}
