package planner_test

import (
	"cmp"
	"fmt"
	"math"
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

// model is the brute-force planner. It keeps every minute's load in a map, tries every
// second and every size, and shares no code with the calendar or the planner.
type model struct {
	catalogue.Catalogue
	now  int64 // Unix seconds
	used map[string]map[int64]catalogue.Size
}

func seconds(d iso8601.Duration) int64 { return int64(d.Std().Seconds()) }

// minutes returns the first and last minute that a job needs if it starts between two seconds.
func (m model) minutes(pool catalogue.Pool, from, until, duration int64) (first, last int64) {
	end := until + seconds(pool.Timing.Allowance) + duration + seconds(pool.Timing.Teardown)
	return max(from-seconds(pool.Timing.Lead), m.now) / 60, (end - 1) / 60
}

func (m model) fits(pool catalogue.Pool, size catalogue.Size, from, until, duration int64) bool {
	first, last := m.minutes(pool, from, until, duration)
	for minute := first; minute <= last; minute++ {
		if used := m.used[pool.Name][minute]; used.Cores+size.Cores > pool.Capacity.Cores || used.Memory+size.Memory > pool.Capacity.Memory {
			return false
		}
	}
	return true
}

func (m model) book(pool catalogue.Pool, t offer.Terms) {
	first, last := m.minutes(pool, t.Start.Start.Unix(), t.Start.End.Unix(), seconds(t.MaxDuration))
	for minute := first; minute <= last; minute++ {
		used := m.used[pool.Name][minute]
		m.used[pool.Name][minute] = catalogue.Size{Cores: used.Cores + t.Max.Cores, Memory: used.Memory + t.Max.Memory}
	}
}

// asked is a request in the model's terms.
type asked struct {
	arch        string
	least, most catalogue.Size
	times       []document.Datetime
}

func (m model) bounds(when document.Datetime) (from, until int64) {
	from, until = m.now, m.now+int64(m.Horizon.Seconds())
	if !when.Start.IsZero() {
		from, until = max(from, when.Start.Start.Unix()), min(until, when.Start.End.Unix())
	}
	return from, until
}

// best returns the smallest size that has any slot, and its earliest start.
func (m model) best(a asked) (size catalogue.Size, start int64, ok bool) {
	for _, pool := range m.Pools {
		sizes := []catalogue.Size{a.least}
		if len(pool.Shapes) > 0 {
			sizes = nil
		}
		for _, shape := range pool.Shapes {
			sizes = append(sizes, shape.Size)
		}
		for _, s := range sizes {
			if a.arch != "" && a.arch != pool.Archs[0] || s.Cores < a.least.Cores || s.Memory < a.least.Memory || s.Cores > a.most.Cores || s.Memory > a.most.Memory {
				continue
			}
			for _, when := range a.times {
				from, until := m.bounds(when)
				for at := max(from, m.now+2+seconds(pool.Timing.Lead)); at <= until && when.MinDuration.Std() <= m.MaxDuration; at++ {
					if m.fits(pool, s, at, at, seconds(when.MinDuration)) {
						if !ok || cmp.Or(cmp.Compare(s.Cores, size.Cores), cmp.Compare(s.Memory, size.Memory), cmp.Compare(at, start)) < 0 {
							size, start, ok = s, at, true
						}
						break
					}
				}
			}
		}
	}
	return size, start, ok
}

// breach says how an offer breaks the request or the promise, if it does.
func (m model) breach(a asked, pool catalogue.Pool, t offer.Terms) string {
	start, end, lead := t.Start.Start.Unix(), t.Start.End.Unix(), seconds(pool.Timing.Lead)
	timely := slices.ContainsFunc(a.times, func(when document.Datetime) bool {
		from, until := m.bounds(when)
		return from <= start && start <= end && end <= until &&
			when.MinDuration <= t.MinDuration && t.MinDuration <= t.MaxDuration && (when.MaxDuration == 0 || t.MaxDuration <= when.MaxDuration)
	})
	switch {
	case t.Min.Cores < a.least.Cores || t.Min.Memory < a.least.Memory || t.Max.Cores < t.Min.Cores || t.Max.Memory < t.Min.Memory:
		return "is below a minimum"
	case t.Max.Cores > a.most.Cores || t.Max.Memory > a.most.Memory || t.MaxDuration.Std() > m.MaxDuration:
		return "is above a maximum"
	case len(pool.Shapes) > 0 && (t.Min != t.Max || !slices.ContainsFunc(pool.Shapes, func(s catalogue.Shape) bool { return s.Size == t.Max })):
		return "is no shape of its pool"
	case t.Arch != pool.Archs[0] || a.arch != "" && a.arch != t.Arch:
		return "has the wrong architecture"
	case !timely:
		return "is in no requested range"
	case t.Expires.Unix() <= m.now || t.Expires.Unix() > end-lead:
		return "cannot be accepted, or would not stay true until it expires"
	case !m.fits(pool, t.Max, start, end, seconds(t.MaxDuration)):
		return "overbooks its pool"
	case t.Cost().Min <= 0 || t.Cost().Min > t.Cost().Max:
		return "has no sound price"
	}
	return ""
}

func drawDuration(t *rapid.T, label string, least, most int) iso8601.Duration {
	return iso8601.Duration(time.Duration(rapid.IntRange(least, most).Draw(t, label)) * time.Second)
}

func drawSize(t *rapid.T, most int) catalogue.Size {
	halves := rapid.IntRange(1, 2*most)
	return catalogue.Size{Cores: float64(halves.Draw(t, "cores")) / 2, Memory: float64(halves.Draw(t, "memory")) / 2}
}

func drawCatalogue(t *rapid.T) catalogue.Catalogue {
	c := catalogue.Default()
	c.Horizon, c.MaxDuration, c.OfferLifetime = 40*time.Minute, 14*time.Minute, drawDuration(t, "lifetime", 2, 300).Std()
	for i := range rapid.IntRange(1, 2).Draw(t, "pools") {
		pool := catalogue.Pool{
			Name: fmt.Sprint("pool", i), Capacity: drawSize(t, 2).AtLeast(catalogue.Size{Cores: 1.5, Memory: 1.5}), Rates: catalogue.Rates{Core: float64(2 - i), Memory: 1},
			Archs:  []string{rapid.SampledFrom([]string{"amd64", "amd64", "arm64"}).Draw(t, "arch")},
			Timing: catalogue.Timing{Lead: drawDuration(t, "lead", 0, 130), Allowance: drawDuration(t, "allowance", 1, 90), Teardown: drawDuration(t, "teardown", 1, 90)},
		}
		for range rapid.IntRange(0, 3).Draw(t, "shapes") {
			pool.Shapes = append(pool.Shapes, catalogue.Shape{Size: drawSize(t, 2).AtMost(pool.Capacity), Price: float64(rapid.IntRange(1, 3).Draw(t, "price"))})
		}
		c.Pools = append(c.Pools, pool)
	}
	return c
}

func drawRequest(t *rapid.T, now time.Time) (asked, document.Request) {
	a := asked{arch: rapid.SampledFrom([]string{"", "", "amd64", "arm64"}).Draw(t, "arch"), least: drawSize(t, 2), most: catalogue.Size{Cores: math.Inf(1), Memory: math.Inf(1)}}
	spec := document.ComputeSpec{MinCores: a.least.Cores, MinMemory: a.least.Memory}
	if rapid.Bool().Draw(t, "bounded") {
		a.most = drawSize(t, 3).AtLeast(a.least)
		spec.MaxCores, spec.MaxMemory = a.most.Cores, a.most.Memory
	}
	for range rapid.IntRange(1, 2).Draw(t, "ranges") {
		when := document.Datetime{MinDuration: drawDuration(t, "duration", 1, 900)}
		if rapid.Bool().Draw(t, "has maxduration") {
			when.MaxDuration = when.MinDuration + drawDuration(t, "more", 0, 600)
		}
		if rapid.IntRange(0, 3).Draw(t, "has start") > 0 {
			start := now.Truncate(time.Second).Add(drawDuration(t, "ahead", 0, 2700).Std() - time.Minute)
			when.Start = iso8601.Interval{Start: start, End: start.Add(drawDuration(t, "width", 0, 900).Std())}
		}
		a.times = append(a.times, when)
	}

	request := testkit.Request(testkit.Executable)
	request.Executable.Spec.Arch, request.Datetime = a.arch, a.times
	request.Resources.Compute = []document.Compute{{Type: document.GenericCompute, Spec: spec}}
	return a, request
}

func TestPlannerAgreesWithBruteForce(t *testing.T) {
	seen := map[document.Code]int{}
	testkit.Property(t, 250, func(t *rapid.T) {
		// The clock starts shortly before midnight, so that bookings cross pages.
		w := newWorld(drawCatalogue(t), time.Date(2027, 1, 4, 23, 30, 0, 4e8, time.UTC))
		m := model{Catalogue: *w.Catalogue, used: map[string]map[int64]catalogue.Size{"pool0": {}, "pool1": {}}}
		for range 12 {
			w.Now = w.Now.Add(drawDuration(t, "later", 0, 100).Std())
			m.now = w.Now.Unix()
			a, request := drawRequest(t, w.Now)
			answer := w.Plan(request)

			size, start, possible := m.best(a)
			if possible != (len(answer.Offers) > 0) || possible == (len(answer.Reasons) > 0) {
				t.Fatalf("got %+v; brute force says possible=%v, with %v at %v", answer, possible, size, time.Unix(start, 0).UTC())
			}
			if !possible {
				seen[answer.Reasons[0].Code]++
				checkAlternatives(t, w, answer.Alternatives)
				continue
			}

			seen[""]++
			if first := answer.Offers[0]; first.Max != size || first.Start.Start.Unix() > start {
				t.Fatalf("the first offer is %s; brute force finds %v at %v", summary(first), size, time.Unix(start, 0).UTC())
			}
			for i, terms := range answer.Offers {
				pool, _ := w.Catalogue.Pool(terms.Platform.Pool)
				if breach := m.breach(a, *pool, terms); breach != "" || slices.IndexFunc(answer.Offers, func(o offer.Terms) bool { return summary(o) == summary(terms) }) != i {
					t.Fatalf("offer %d, %s, is a repeat or %s", i, summary(terms), breach)
				}
			}
			taken := rapid.SampledFrom(answer.Offers).Draw(t, "taken")
			pool, _ := w.Catalogue.Pool(taken.Platform.Pool)
			m.book(*pool, taken)
			w.book(taken.Booking(w.Now))
		}
	})
	for _, code := range []document.Code{"", document.NoCapacity, document.WrongSize, document.TooSoon, document.PastHorizon, document.TooLong, document.WrongPlatform} {
		if seen[code] < 5 {
			t.Errorf("the answer %q came up %d times, too few to prove anything", code, seen[code])
		}
	}
}

// checkAlternatives sends each back as a user would, through its written form.
func checkAlternatives(t *rapid.T, w *world, alternatives []document.Alternative) {
	for _, alternative := range alternatives {
		text := testkit.Must(yamldoc.Marshal(alternative.Request))
		if answer := w.Plan(testkit.Request(string(text))); len(answer.Offers) == 0 || alternative.Text == "" {
			t.Fatalf("the alternative %q gets %v:\n%s", alternative.Text, answer.Reasons, text)
		}
	}
}
