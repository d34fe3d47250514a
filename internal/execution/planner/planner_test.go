package planner_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// testPlanner is a planner whose calendars are in memory.
type testPlanner struct {
	planner.Planner
	pages    map[pageKey]calendar.Page
	daysRead map[calendar.Day]bool
}

type pageKey struct {
	pool string
	day  calendar.Day
}

func newPlanner(settings catalogue.Catalogue, now time.Time) *testPlanner {
	p := &testPlanner{pages: map[pageKey]calendar.Page{}, daysRead: map[calendar.Day]bool{}}
	p.Planner = planner.Planner{Catalogue: &settings, Now: now, CheckHost: testkit.AnyHost, Pages: p.readPage}
	return p
}

// plannerAtNoon has testkit's catalogue. Its time is noon on 2027-01-04.
func plannerAtNoon() *testPlanner { return newPlanner(testkit.Catalogue(), testkit.NewClock().Now()) }

func (p *testPlanner) readPage(pool string, day calendar.Day) calendar.Page {
	p.daysRead[day] = true
	return p.pages[pageKey{pool: pool, day: day}]
}

func (p *testPlanner) book(booking calendar.Booking) {
	for day := range booking.Days() {
		key := pageKey{pool: booking.Pool, day: day}
		p.pages[key] = p.pages[key].Add(day, booking.Span, booking.Load)
	}
}

// bookCores books cores on the main pool between two times.
func (p *testPlanner) bookCores(cores int64, from, to string) {
	span := calendar.Span{From: parseMinute(from), To: parseMinute(to)}
	p.book(calendar.Booking{Pool: "main", Span: span, Load: calendar.Load{Millicores: cores * 1000}})
}

func parseMinute(text string) calendar.Minute {
	return calendar.Floor(testkit.Must(time.Parse("2006-01-02T15:04", text)))
}

// summary writes the pool and the shape, the start, and the ranges of cores, memory, duration and cost.
func summary(terms offer.Terms) string {
	return fmt.Sprintf("%s %s %g-%g cores %g-%g GiB %s-%s %g-%g",
		terms.Platform.Pool+terms.Platform.Shape, terms.Start,
		terms.Min.Cores, terms.Max.Cores,
		terms.Min.Memory, terms.Max.Memory,
		terms.MinDuration, terms.MaxDuration,
		terms.Cost().Min, terms.Cost().Max)
}

// expectOffers plans a container with the given further sections, and compares the summaries of the offers.
func (p *testPlanner) expectOffers(t *testing.T, sections string, want ...string) {
	t.Helper()
	answer := p.Plan(testkit.Request(testkit.Executable + sections))
	var got []string
	for _, terms := range answer.Offers {
		got = append(got, summary(terms))
	}
	testkit.Equal(t, fmt.Sprintf("the list of offers for %q (reasons: %v)", sections, answer.Reasons), got, want)
}

func TestOffers(t *testing.T) {
	const (
		soon      = "2027-01-04T12:00:00Z/2027-01-04T12:06:00Z"
		oneCore   = "resources: {compute: {maxcores: 1, maxmemory: 1}}\n"
		triggered = "triggers: {spec: {conditions: {name: status, value: COMPLETED, action: start}}}\n" + oneCore
	)

	t.Run("defaults start as a range from now, and a larger offer follows", func(t *testing.T) {
		plannerAtNoon().expectOffers(t, "",
			"main "+soon+" 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045",
			"main "+soon+" 1-2 cores 1-2 GiB PT1H-PT2H 0.045-0.18")
	})
	t.Run("maximums below the defaults are the minimums too", func(t *testing.T) {
		plannerAtNoon().expectOffers(t, "resources: {compute: {maxcores: 0.5, maxmemory: 0.5}}\ndatetime: {maxduration: PT4H}",
			"main "+soon+" 0.5-0.5 cores 0.5-0.5 GiB PT4H-PT4H 0.09-0.09")
	})
	t.Run("the larger offer goes up to the maximums, and each range gets an offer", func(t *testing.T) {
		const sections = "resources: {compute: {mincores: 2, maxcores: 99, maxmemory: 1}}\n" +
			"datetime: [{start: 2027-01-06}, {start: 2027-01-05T20:00Z/PT6H, minduration: 1h, maxduration: 3h}]"
		plannerAtNoon().expectOffers(t, sections,
			"main 2027-01-05T20:00:00Z 2-2 cores 1-1 GiB PT1H-PT1H 0.085-0.085",
			"main 2027-01-05T20:00:00Z 2-4 cores 1-1 GiB PT1H-PT3H 0.085-0.495",
			"main 2027-01-06T00:00:00Z 2-2 cores 1-1 GiB PT1H-PT1H 0.085-0.085")
	})
	t.Run("a busy pool offers the first free minute plus the lead time", func(t *testing.T) {
		p := plannerAtNoon()
		p.bookCores(4, "2027-01-04T11:00", "2027-01-04T15:00")
		p.expectOffers(t, oneCore+"datetime: {maxduration: 1h}",
			"main 2027-01-04T15:01:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	t.Run("a start trigger keeps the whole range, which is a day if none is given", func(t *testing.T) {
		plannerAtNoon().expectOffers(t, triggered+"datetime: {maxduration: 1h}",
			"main 2027-01-04T12:00:00Z/2027-01-05T12:00:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
		plannerAtNoon().expectOffers(t, triggered+"datetime: {start: 2027-02-01/P300D, maxduration: 1h}",
			"main 2027-02-01T00:00:00Z/2027-03-17T21:52:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	t.Run("in a range that is partly booked it gets the first free stretch, and the longest", func(t *testing.T) {
		p := plannerAtNoon()
		p.bookCores(4, "2027-01-05T03:00", "2027-01-05T04:00")
		p.bookCores(4, "2027-01-05T20:00", "2027-01-05T21:00")
		p.expectOffers(t, triggered+"datetime: {start: 2027-01-05/P1D, maxduration: 1h}",
			"main 2027-01-05T00:00:00Z/2027-01-05T01:53:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045",
			"main 2027-01-05T04:01:00Z/2027-01-05T18:53:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	t.Run("fixed shapes round up, and a cheaper one is offered too", func(t *testing.T) {
		p := plannerAtNoon()
		p.Catalogue.Pools[0].Shapes = []catalogue.Shape{
			{Name: "/large", Size: catalogue.Size{Cores: 4, Memory: 16}, Price: 0.4},
			{Name: "/spare", Size: catalogue.Size{Cores: 3, Memory: 12}, Price: 0.1},
			{Name: "/small", Size: catalogue.Size{Cores: 2, Memory: 8}, Price: 0.2},
		}
		p.expectOffers(t, "datetime: {maxduration: 1h}",
			"main/small "+soon+" 2-2 cores 8-8 GiB PT1H-PT1H 0.2-0.2",
			"main/spare "+soon+" 3-3 cores 12-12 GiB PT1H-PT1H 0.1-0.1",
			"main/large "+soon+" 4-4 cores 16-16 GiB PT1H-PT1H 0.4-0.4")
	})
}

func TestATypeAloneAsksWhetherItCanRun(t *testing.T) {
	answer := plannerAtNoon().Plan(testkit.Request("executable: {type: oci-container}"))
	if len(answer.Reasons) > 0 || len(answer.Offers) > 0 {
		t.Errorf("got %+v, want YES with no offers", answer)
	}
}

func refusePrivateHost(host string) error {
	if host == "private.example.org" {
		return errors.New("private")
	}
	return nil
}

func TestRefusals(t *testing.T) {
	for _, test := range []struct {
		request      string
		code         document.Code
		path         string
		alternatives []string
	}{
		{
			request: "name: nothing",
			code:    document.Incomplete,
			path:    "executable",
		},
		{
			request: "executable: {spec: {command: [ls]}}",
			code:    document.Incomplete,
			path:    "executable.spec.image",
		},
		{
			request: "executable: {spec: {image: example.org/a, os: windows}}",
			code:    document.WrongPlatform,
			path:    "executable.spec.os",
		},
		{
			request:      "executable: {spec: {image: example.org/a, arch: arm64}}",
			code:         document.WrongPlatform,
			path:         "executable.spec.arch",
			alternatives: []string{"on amd64, if the image is built for it"},
		},
		{
			request: "executable: {spec: {image: other.org/a}}",
			code:    document.ImageNotAllowed,
			path:    "executable.spec.image",
		},
		{
			request: "executable: {spec: {image: private.example.org/a}}",
			code:    document.ForbiddenAddress,
			path:    "executable.spec.repo",
		},
		{
			request:      testkit.Executable + "resources: {compute: {mincores: 64}}",
			code:         document.WrongSize,
			path:         "resources.compute[0].spec.mincores",
			alternatives: []string{"with 4 cores and 1 GiB"},
		},
		{
			request:      testkit.Executable + "resources: {compute: {minmemory: 1T}}",
			code:         document.WrongSize,
			path:         "resources.compute[0].spec.minmemory",
			alternatives: []string{"with 1 core and 16 GiB"},
		},
		{
			request:      testkit.Executable + "resources: {compute: {maxcores: 0.01}}",
			code:         document.WrongSize,
			path:         "resources.compute[0].spec.maxcores",
			alternatives: []string{"with 0.1 cores and 1 GiB"},
		},
		{
			request:      testkit.Executable + "resources: {compute: [{}, {}]}",
			code:         document.Unsupported,
			path:         "resources.compute[1]",
			alternatives: []string{"without the further compute resources"},
		},
		{
			request:      testkit.Executable + "resources: {compute: {extras: {type: nvidia-ad104}}}",
			code:         document.NoAccelerator,
			path:         "resources.compute[0].spec.extras[0]",
			alternatives: []string{"without accelerators"},
		},
		{
			request:      testkit.Executable + "resources: {storage: {name: s, spec: {size: 300}}}",
			code:         document.WrongSize,
			path:         "resources.storage[0].spec.minsize",
			alternatives: []string{"with 75 GiB for s"},
		},
		{
			request:      testkit.Executable + "resources: {storage: {name: s, type: persistent-storage, spec: {minlifetime: 400D}}}",
			code:         document.TooLong,
			path:         "resources.storage[0].spec.minlifetime",
			alternatives: []string{"keeping s for P366D"},
		},
		{
			request: testkit.Executable +
				"resources: {compute: {volumes: {name: s, path: /s, mode: rw}}, " +
				"storage: {name: s, type: http, spec: {url: 'https://example.org/a'}}}",
			code: document.Unsupported,
			path: "resources.storage[0].spec",
		},
		{
			request:      testkit.Executable + "authentication: {type: basic-auth}",
			code:         document.NoAuthentication,
			path:         "authentication",
			alternatives: []string{"without authentication"},
		},
		{
			request: testkit.Executable + "callouts: {spec: {endpoint: 'https://private.example.org/a'}}",
			code:    document.ForbiddenAddress,
			path:    "callouts[0].spec.endpoint",
		},
		{
			request: testkit.Executable +
				"callouts: {spec: {endpoint: 'https://example.org', headers: {A: b}}}\nresources: {compute: {mincores: 5}}",
			code: document.WrongSize,
			path: "resources.compute[0].spec.mincores",
			alternatives: []string{
				"with 4 cores and 1 GiB; put the callouts' headers and secrets back in, since no reply shows them",
			},
		},
		{
			request:      testkit.Executable + "datetime: {minduration: P8D}",
			code:         document.TooLong,
			path:         "datetime[0].minduration",
			alternatives: []string{"for P7D"},
		},
		{
			request:      testkit.Executable + "datetime: {start: 2023-08-14}",
			code:         document.TooSoon,
			path:         "datetime[0].start",
			alternatives: []string{"as soon as possible"},
		},
		{
			request:      testkit.Executable + "datetime: {start: 2027-01-04T12:00:30Z}",
			code:         document.TooSoon,
			path:         "datetime[0].start",
			alternatives: []string{"from 2027-01-04T12:01:02Z, when 1 core and 1 GiB are free"},
		},
		{
			request:      testkit.Executable + "datetime: {start: 2040-01-01}",
			code:         document.PastHorizon,
			path:         "datetime[0].start",
			alternatives: []string{"as soon as possible"},
		},
		{
			request: testkit.Executable +
				"resources: {compute: {mincores: 4}}\ndatetime: {start: 2027-01-05T19:00Z, minduration: 2h}",
			code: document.NoCapacity,
			path: "resources.compute[0].spec.mincores",
			alternatives: []string{
				"from 2027-01-05T22:01:00Z, when 4 cores and 1 GiB are free",
				"with 2 cores and 1 GiB, at the requested time",
				"for PT30M, at the requested time",
			},
		},
	} {
		p := plannerAtNoon()
		p.Catalogue.Images = catalogue.Images{catalogue.NewImagePattern("*example.org/*")}
		p.CheckHost = refusePrivateHost
		p.bookCores(2, "2027-01-05T20:00", "2027-01-05T22:00")

		answer := p.Plan(testkit.Request(test.request))
		reasons := answer.Reasons
		if len(reasons) != 1 || reasons[0].Code != test.code || reasons[0].Path != test.path {
			t.Errorf("%s\ngot %+v, want %s at %s", test.request, reasons, test.code, test.path)
		}

		var alternatives []string
		for _, alternative := range answer.Alternatives {
			alternatives = append(alternatives, alternative.Text)
		}
		testkit.Equal(t, "the list of alternatives to "+test.request, alternatives, test.alternatives)
	}
}

func TestNoPool(t *testing.T) {
	answer := newPlanner(catalogue.Default(), testkit.NewClock().Now()).Plan(testkit.Request(testkit.Executable))
	if len(answer.Reasons) != 1 || answer.Reasons[0].Code != document.NoPool || len(answer.Alternatives) > 0 {
		t.Errorf("got %+v, want NO because there is no pool", answer)
	}
}

func TestAFreeCalendarIsReadOnlyOnTheDaysAnnounced(t *testing.T) {
	for _, when := range []string{"{}", "{start: 2027-03-01T22:30Z/P100D}", "{minduration: P2D}"} {
		p := plannerAtNoon()
		request := testkit.Request(testkit.Executable + "datetime: " + when)
		announced := p.Days(request)["main"]
		p.Plan(request)

		for day := range p.daysRead {
			if !slices.Contains(announced, day) || len(announced) > 5 {
				t.Errorf("%s: read %v, having announced %v", when, day, announced)
			}
		}
	}
}

func BenchmarkPlan(b *testing.B) {
	for name, sections := range map[string]string{
		"yes":     "",
		"storage": "resources: {compute: {volumes: {name: s, path: /s}}, storage: {name: s, type: persistent-storage}}",
		"no":      "resources: {compute: {mincores: 999}}",
	} {
		b.Run(name, func(b *testing.B) {
			p := plannerAtNoon()
			request := testkit.Request(testkit.Executable + sections)
			b.ReportAllocs()
			for b.Loop() {
				p.Days(request)
				p.Plan(request)
			}
		})
	}
}
