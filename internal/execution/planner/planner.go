// Package planner answers a request from a catalogue and a snapshot of the calendars.
// It only proposes offers. Accepting one checks it again, and commits it.
//
// An answer is found in three steps:
//  1. feasible.go lists the candidates: the ways in which the request could run here if nothing else were booked.
//  2. slot.go finds the earliest time at which each candidate has room.
//  3. choose.go picks the slots that are worth offering.
//
// The protocol has two answers, YES and NO. If the answer is NO, alternatives.go looks for similar requests that would get YES.
package planner

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
)

// Planner holds everything that planning depends on, at one moment and for one user.
type Planner struct {
	Catalogue *catalogue.Catalogue
	Now       time.Time
	// Pages returns one day of a pool's calendar.
	Pages func(pool string, day calendar.Day) calendar.Page
	// CheckHost returns an error if it is already known that the planner may not connect to a host.
	CheckHost func(host string) error
	// Account has the limits and the bookings of the user who asks. If it is nil, the user has no limits.
	Account *quota.Account
	// Survey has what was found at the request's storage locations.
	Survey Survey
}

// Answer is the result of planning. It is NO if it has Reasons, and otherwise YES.
// A request with no spec only asks whether its type can run here, so its YES has no Offers.
type Answer struct {
	Offers       []offer.Terms
	Reasons      []document.Reason
	Alternatives []document.Alternative
}

// Plan answers a request. The caller must first expand the request with kinds.Expand.
func (p Planner) Plan(request document.Request) Answer {
	slots, reasons := p.findSlots(request)
	if len(reasons) > 0 {
		return Answer{Reasons: reasons, Alternatives: p.alternatives(request)}
	}
	if request.Executable.Spec == nil {
		return Answer{}
	}
	return Answer{Offers: p.chooseOffers(requirementsOf(request), slots)}
}

// findSlots returns the earliest slot of each candidate that has a slot. If no candidate has a slot, it returns the reasons.
func (p Planner) findSlots(request document.Request) ([]slot, []document.Reason) {
	candidates, reasons := p.feasibleCandidates(request)
	if len(reasons) > 0 {
		return nil, reasons
	}

	var slots []slot
	for _, candidate := range candidates {
		if found, ok := p.earliestSlot(candidate); ok {
			slots = append(slots, found)
		}
	}
	if len(slots) == 0 {
		return nil, []document.Reason{p.whyNoSlot(request, candidates)}
	}
	return slots, nil
}

// Days returns, for each pool, the calendar days that Plan will read. The caller can then fetch them in one round trip.
// Plan reads more days only if a pool is so busy that the job must start later.
func (p Planner) Days(request document.Request) map[string][]calendar.Day {
	candidates, _ := p.feasibleCandidates(request)

	days := map[string][]calendar.Day{}
	for _, candidate := range candidates {
		// Cover the longest booking that Plan tries on an empty calendar: the whole start range that an offer may have,
		// with the longer duration that largerSlot offers.
		from := p.firstStart(candidate)
		candidate.duration = p.longerDuration(candidate)
		until := later(from, p.wantedRangeEnd(candidate, from))
		booking := p.terms(candidate, from, until).Booking(p.Now)

		pool := candidate.pool.Name
		for day := range booking.Days() {
			if !slices.Contains(days[pool], day) {
				days[pool] = append(days[pool], day)
			}
		}
	}
	return days
}
