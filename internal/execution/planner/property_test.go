package planner_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// model is a brute-force planner. It keeps each minute's load in a map, tries every second and every size,
// and shares no code with the calendar or the planner. Its times are Unix seconds.
type model struct {
	catalogue.Catalogue
	now int64
	// used has the booked size by pool and by minute.
	used map[string]map[int64]catalogue.Size
}

// modelRequest is a request as the model sees it.
type modelRequest struct {
	arch    string
	minSize catalogue.Size
	maxSize catalogue.Size
	times   []document.Datetime
}

// modelSlot is a size and a start that have room.
type modelSlot struct {
	size  catalogue.Size
	start int64
}

func (s modelSlot) String() string {
	return fmt.Sprintf("%v at %v", s.size, time.Unix(s.start, 0).UTC())
}

func seconds(duration iso8601.Duration) int64 { return int64(duration.Std().Seconds()) }

func isAtMost(size, limit catalogue.Size) bool {
	return size.Cores <= limit.Cores && size.Memory <= limit.Memory
}

func sum(a, b catalogue.Size) catalogue.Size {
	return catalogue.Size{Cores: a.Cores + b.Cores, Memory: a.Memory + b.Memory}
}

// minutes returns the first and the last minute that a job needs if it starts between from and until.
func (m model) minutes(pool catalogue.Pool, from, until, duration int64) (first, last int64) {
	begin := max(from-seconds(pool.Timing.Lead), m.now)
	end := until + seconds(pool.Timing.Allowance) + duration + seconds(pool.Timing.Teardown)
	return begin / 60, (end - 1) / 60
}

func (m model) fits(pool catalogue.Pool, size catalogue.Size, from, until, duration int64) bool {
	first, last := m.minutes(pool, from, until, duration)
	for minute := first; minute <= last; minute++ {
		if !isAtMost(sum(m.used[pool.Name][minute], size), pool.Capacity) {
			return false
		}
	}
	return true
}

func (m model) book(pool catalogue.Pool, terms offer.Terms) {
	first, last := m.minutes(pool, terms.Start.Start.Unix(), terms.Start.End.Unix(), seconds(terms.MaxDuration))
	for minute := first; minute <= last; minute++ {
		m.used[pool.Name][minute] = sum(m.used[pool.Name][minute], terms.Max)
	}
}

// startRange returns the part of a requested range that lies between now and the horizon.
func (m model) startRange(when document.Datetime) (from, until int64) {
	horizon := m.now + int64(m.Horizon.Seconds())
	if when.Start.IsZero() {
		return m.now, horizon
	}
	return max(m.now, when.Start.Start.Unix()), min(horizon, when.Start.End.Unix())
}

// sizesOn returns the sizes that a pool has within the request's bounds.
func sizesOn(pool catalogue.Pool, asked modelRequest) []catalogue.Size {
	if asked.arch != "" && asked.arch != pool.Archs[0] {
		return nil
	}
	if len(pool.Shapes) == 0 {
		return []catalogue.Size{asked.minSize}
	}

	var sizes []catalogue.Size
	for _, shape := range pool.Shapes {
		if isAtMost(asked.minSize, shape.Size) && isAtMost(shape.Size, asked.maxSize) {
			sizes = append(sizes, shape.Size)
		}
	}
	return sizes
}

// slotsOf returns the earliest start of one size in each of the ranges that has one.
func (m model) slotsOf(pool catalogue.Pool, size catalogue.Size, times []document.Datetime) []modelSlot {
	var slots []modelSlot
	for _, when := range times {
		if when.MinDuration.Std() > m.MaxDuration {
			continue
		}
		from, until := m.startRange(when)
		for start := max(from, m.now+2+seconds(pool.Timing.Lead)); start <= until; start++ {
			if m.fits(pool, size, start, start, seconds(when.MinDuration)) {
				slots = append(slots, modelSlot{size: size, start: start})
				break
			}
		}
	}
	return slots
}

// best returns the smallest size that has any slot, with its earliest start.
func (m model) best(asked modelRequest) (modelSlot, bool) {
	var slots []modelSlot
	for _, pool := range m.Pools {
		for _, size := range sizesOn(pool, asked) {
			slots = append(slots, m.slotsOf(pool, size, asked.times)...)
		}
	}
	if len(slots) == 0 {
		return modelSlot{}, false
	}
	return slices.MinFunc(slots, bySizeAndStart), true
}

func bySizeAndStart(a, b modelSlot) int {
	return cmp.Or(cmp.Compare(a.size.Cores, b.size.Cores), cmp.Compare(a.size.Memory, b.size.Memory), cmp.Compare(a.start, b.start))
}

// meetsTime reports whether the terms lie within one choice of time.
func (m model) meetsTime(terms offer.Terms, when document.Datetime) bool {
	from, until := m.startRange(when)
	start := terms.Start.Start.Unix()
	end := terms.Start.End.Unix()
	return from <= start && start <= end && end <= until &&
		when.MinDuration <= terms.MinDuration && terms.MinDuration <= terms.MaxDuration &&
		(when.MaxDuration == 0 || terms.MaxDuration <= when.MaxDuration)
}

// violation says how an offer fails its request or could not be kept. It is empty for a good offer.
func (m model) violation(asked modelRequest, pool catalogue.Pool, terms offer.Terms) string {
	start := terms.Start.Start.Unix()
	end := terms.Start.End.Unix()
	isShape := slices.ContainsFunc(pool.Shapes, func(shape catalogue.Shape) bool { return shape.Size == terms.Max })
	isTimely := slices.ContainsFunc(asked.times, func(when document.Datetime) bool { return m.meetsTime(terms, when) })

	switch {
	case !isAtMost(asked.minSize, terms.Min) || !isAtMost(terms.Min, terms.Max):
		return "is below a minimum"
	case !isAtMost(terms.Max, asked.maxSize) || terms.MaxDuration.Std() > m.MaxDuration:
		return "is above a maximum"
	case len(pool.Shapes) > 0 && (terms.Min != terms.Max || !isShape):
		return "is no shape of its pool"
	case terms.Arch != pool.Archs[0] || (asked.arch != "" && asked.arch != terms.Arch):
		return "has the wrong architecture"
	case !isTimely:
		return "is in no requested range"
	case terms.Expires.Unix() <= m.now || terms.Expires.Unix() > end-seconds(pool.Timing.Lead):
		return "cannot be accepted, or would not stay true until it expires"
	case !m.fits(pool, terms.Max, start, end, seconds(terms.MaxDuration)):
		return "overbooks its pool"
	case terms.Cost().Min <= 0 || terms.Cost().Min > terms.Cost().Max:
		return "has no sound price"
	}
	return ""
}

func drawDuration(t *rapid.T, label string, minSeconds, maxSeconds int) iso8601.Duration {
	return iso8601.Duration(time.Duration(rapid.IntRange(minSeconds, maxSeconds).Draw(t, label)) * time.Second)
}

// drawSize returns cores and memory in steps of a half, up to limit.
func drawSize(t *rapid.T, limit int) catalogue.Size {
	halves := rapid.IntRange(1, 2*limit)
	return catalogue.Size{Cores: float64(halves.Draw(t, "cores")) / 2, Memory: float64(halves.Draw(t, "memory")) / 2}
}

func drawCatalogue(t *rapid.T) catalogue.Catalogue {
	settings := catalogue.Default()
	settings.Horizon = 40 * time.Minute
	settings.MaxDuration = 14 * time.Minute
	settings.OfferLifetime = drawDuration(t, "lifetime", 2, 300).Std()
	for i := range rapid.IntRange(1, 2).Draw(t, "pools") {
		settings.Pools = append(settings.Pools, drawPool(t, i))
	}
	return settings
}

func drawPool(t *rapid.T, index int) catalogue.Pool {
	pool := catalogue.Pool{
		Name:     fmt.Sprint("pool", index),
		Capacity: drawSize(t, 2).AtLeast(catalogue.Size{Cores: 1.5, Memory: 1.5}),
		Rates:    catalogue.Rates{Core: float64(2 - index), Memory: 1},
		Archs:    []string{rapid.SampledFrom([]string{"amd64", "amd64", "arm64"}).Draw(t, "arch")},
		Timing: catalogue.Timing{
			Lead:      drawDuration(t, "lead", 0, 130),
			Allowance: drawDuration(t, "allowance", 1, 90),
			Teardown:  drawDuration(t, "teardown", 1, 90),
		},
	}
	for range rapid.IntRange(0, 3).Draw(t, "shapes") {
		size := drawSize(t, 2).AtMost(pool.Capacity)
		price := rapid.IntRange(1, 3).Draw(t, "price")
		pool.Shapes = append(pool.Shapes, catalogue.Shape{Size: size, Price: float64(price)})
	}
	return pool
}

func drawTime(t *rapid.T, now time.Time) document.Datetime {
	when := document.Datetime{MinDuration: drawDuration(t, "duration", 1, 900)}
	if rapid.Bool().Draw(t, "has maxduration") {
		when.MaxDuration = when.MinDuration + drawDuration(t, "more", 0, 600)
	}
	if rapid.IntRange(0, 3).Draw(t, "has start") > 0 {
		start := now.Truncate(time.Second).Add(drawDuration(t, "ahead", 0, 2700).Std() - time.Minute)
		when.Start = iso8601.Interval{Start: start, End: start.Add(drawDuration(t, "width", 0, 900).Std())}
	}
	return when
}

// drawRequest returns the same request for the model and for the planner.
func drawRequest(t *rapid.T, now time.Time) (modelRequest, document.Request) {
	asked := modelRequest{
		arch:    rapid.SampledFrom([]string{"", "", "amd64", "arm64"}).Draw(t, "arch"),
		minSize: drawSize(t, 2),
		maxSize: catalogue.Unlimited,
	}
	spec := document.ComputeSpec{MinCores: asked.minSize.Cores, MinMemory: asked.minSize.Memory}
	if rapid.Bool().Draw(t, "bounded") {
		asked.maxSize = drawSize(t, 3).AtLeast(asked.minSize)
		spec.MaxCores = asked.maxSize.Cores
		spec.MaxMemory = asked.maxSize.Memory
	}
	for range rapid.IntRange(1, 2).Draw(t, "ranges") {
		asked.times = append(asked.times, drawTime(t, now))
	}

	request := testkit.Request(testkit.Executable)
	request.Executable.Spec.Arch = asked.arch
	request.Datetime = asked.times
	request.Resources.Compute = []document.Compute{{Type: document.GenericCompute, Spec: spec}}
	return asked, request
}

func TestPlannerAgreesWithBruteForce(t *testing.T) {
	// answers counts the answers by the code of their first reason.
	const yes document.Code = ""
	answers := map[document.Code]int{}

	testkit.Property(t, 250, func(t *rapid.T) {
		// The clock starts shortly before midnight, so that bookings cross the pages of a calendar.
		p := newPlanner(drawCatalogue(t), time.Date(2027, 1, 4, 23, 30, 0, 4e8, time.UTC))
		bruteForce := model{Catalogue: *p.Catalogue, used: map[string]map[int64]catalogue.Size{"pool0": {}, "pool1": {}}}

		for range 12 {
			p.Now = p.Now.Add(drawDuration(t, "later", 0, 100).Std())
			bruteForce.now = p.Now.Unix()
			asked, request := drawRequest(t, p.Now)
			answer := p.Plan(request)

			best, possible := bruteForce.best(asked)
			if possible != (len(answer.Offers) > 0) || possible == (len(answer.Reasons) > 0) {
				t.Fatalf("got %+v; brute force says possible=%v, with %v", answer, possible, best)
			}
			if !possible {
				answers[answer.Reasons[0].Code]++
				checkAlternatives(t, p, answer.Alternatives)
				continue
			}

			answers[yes]++
			checkOffers(t, bruteForce, asked, best, answer.Offers)
			accepted := rapid.SampledFrom(answer.Offers).Draw(t, "taken")
			pool, _ := p.Catalogue.Pool(accepted.Platform.Pool)
			bruteForce.book(*pool, accepted)
			p.book(accepted.Booking(p.Now))
		}
	})

	for _, code := range []document.Code{
		yes, document.NoCapacity, document.WrongSize, document.TooSoon, document.PastHorizon, document.TooLong, document.WrongPlatform,
	} {
		if answers[code] < 5 {
			t.Errorf("the answer %q came up %d times, too few to prove anything", code, answers[code])
		}
	}
}

// checkOffers checks that the first offer is as good as the best slot, and that every offer is valid and unlike the others.
func checkOffers(t *rapid.T, bruteForce model, asked modelRequest, best modelSlot, offers []offer.Terms) {
	first := offers[0]
	if first.Max != best.size || first.Start.Start.Unix() > best.start {
		t.Fatalf("the first offer is %s; brute force finds %v", summary(first), best)
	}

	seen := map[string]bool{}
	for i, terms := range offers {
		pool, _ := bruteForce.Pool(terms.Platform.Pool)
		if violation := bruteForce.violation(asked, *pool, terms); violation != "" {
			t.Fatalf("offer %d, %s, %s", i, summary(terms), violation)
		}
		if seen[summary(terms)] {
			t.Fatalf("offer %d, %s, is a repeat", i, summary(terms))
		}
		seen[summary(terms)] = true
	}
}

// checkAlternatives sends each alternative back as a user would, through its written form.
func checkAlternatives(t *rapid.T, p *testPlanner, alternatives []document.Alternative) {
	for _, alternative := range alternatives {
		text := testkit.Must(yamldoc.Marshal(alternative.Request))
		answer := p.Plan(testkit.Request(string(text)))
		if len(answer.Offers) == 0 || alternative.Text == "" {
			t.Fatalf("the alternative %q gets %v:\n%s", alternative.Text, answer.Reasons, text)
		}
	}
}
