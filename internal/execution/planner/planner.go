// Package planner answers a request from a catalogue and a snapshot of the
// calendars. It only proposes: accepting checks again and commits.
//
// An answer is found in three steps, each in its own file: feasibility (could this
// ever run here?), slots (when is there room?) and selection (which offers are worth
// making?). A NO is followed by a search for alternatives.
package planner

import (
	"cmp"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
)

// Planner plans at one moment.
type Planner struct {
	Catalogue *catalogue.Catalogue
	Now       time.Time
	// Pages returns one day of a pool's calendar.
	Pages func(pool string, day calendar.Day) calendar.Page
	// CheckHost says why the planner may not connect to a host, if that is already known.
	CheckHost func(host string) error
	// Account is that of the user who asks. Nil limits nothing.
	Account *quota.Account
	Survey  Survey
}

// Answer is YES unless it has Reasons. A YES to a request with no spec has no Offers.
type Answer struct {
	Offers       []offer.Terms
	Reasons      []document.Reason
	Alternatives []document.Alternative
}

// Plan answers a request.
func (p Planner) Plan(request document.Request) Answer {
	slots, reasons := p.find(request)
	switch {
	case len(reasons) > 0:
		return Answer{Reasons: reasons, Alternatives: p.alternatives(request)}
	case request.Executable.Spec == nil:
		return Answer{}
	}
	return Answer{Offers: p.choose(needOf(request), slots)}
}

// find returns the earliest slot of each way to run the request, or why there is none.
func (p Planner) find(request document.Request) ([]slot, []document.Reason) {
	ways, reasons := p.feasible(request)
	if len(reasons) > 0 {
		return nil, reasons
	}
	var slots []slot
	for _, w := range ways {
		if s, ok := p.earliest(w); ok {
			slots = append(slots, s)
		}
	}
	if len(slots) == 0 {
		return nil, []document.Reason{p.whyNoSlot(request, ways)}
	}
	return slots, nil
}

// whyNoSlot blames the user's limits if someone without any would have had a slot.
func (p Planner) whyNoSlot(request document.Request, ways []way) document.Reason {
	why, standing := booked(request, ways[0]), p.Account
	if standing == nil {
		return why
	}
	p.Account = nil
	for i, w := range ways {
		reason := standing.CheckShape(p.terms(w, p.Now, p.Now))
		if reason == nil {
			s, ok := p.earliest(w)
			if !ok {
				return why
			}
			reason = cmp.Or(standing.CheckMoney(s.Terms), standing.CheckTime(s.Terms), &why)
		}
		if reason.Code != document.PoolNotAllowed {
			return *reason
		} else if i == len(ways)-1 {
			why = *reason
		}
	}
	return why
}

// Days returns, for each pool, the days that Plan reads unless the pool is so busy
// that it must look further. Fetching them together saves round trips.
func (p Planner) Days(request document.Request) map[string][]calendar.Day {
	ways, _ := p.feasible(request)
	days := map[string][]calendar.Day{}
	for _, w := range ways {
		first := p.firstStart(w)
		w.duration = p.roomyDuration(w)
		for day := range p.terms(w, first, later(first, p.widest(w, first))).Booking(p.Now).Days() {
			if !slices.Contains(days[w.pool.Name], day) {
				days[w.pool.Name] = append(days[w.pool.Name], day)
			}
		}
	}
	return days
}

// defaultSize is what a request gets that does not say.
var defaultSize = catalogue.Size{Cores: 1, Memory: 1}

// need is a request's bounds, with the defaults filled in.
type need struct {
	arch        string // empty: any
	least, most catalogue.Size
	resources   document.Resources
	extras      []document.Extra
	times       []document.Datetime
}

func needOf(request document.Request) need {
	n := need{most: catalogue.Boundless, times: request.Datetime, resources: request.Resources}
	if len(n.times) == 0 {
		n.times = []document.Datetime{{}}
	}
	if spec := request.Executable.Spec; spec != nil {
		n.arch = spec.Arch
	}
	spec := computeOf(request).Spec
	n.extras = spec.Extras
	bound := func(least, most *float64, askedLeast, askedMost, fallback float64) {
		if askedMost > 0 {
			*most = askedMost
		}
		if *least = askedLeast; askedLeast == 0 {
			*least = min(fallback, *most)
		}
	}
	bound(&n.least.Cores, &n.most.Cores, spec.MinCores, spec.MaxCores, defaultSize.Cores)
	bound(&n.least.Memory, &n.most.Memory, spec.MinMemory, spec.MaxMemory, defaultSize.Memory)
	return n
}

// archOn returns the architecture to use on a pool. A request
// that names none gets the pool's first, since its image may have no other.
func (n need) archOn(pool *catalogue.Pool) string {
	if n.arch != "" {
		return n.arch
	}
	return pool.Archs[0]
}

func computeOf(request document.Request) document.Compute {
	if len(request.Resources.Compute) == 0 {
		return document.Compute{Type: document.GenericCompute}
	}
	return request.Resources.Compute[0]
}
