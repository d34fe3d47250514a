package planner_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// world is a planner with calendars in memory.
type world struct {
	planner.Planner
	pages map[string]calendar.Page
	read  map[calendar.Day]bool
}

func newWorld(c catalogue.Catalogue, now time.Time) *world {
	w := &world{pages: map[string]calendar.Page{}, read: map[calendar.Day]bool{}}
	w.Planner = planner.Planner{Catalogue: &c, Now: now, CheckHost: testkit.AnyHost, Pages: func(pool string, day calendar.Day) calendar.Page {
		w.read[day] = true
		return w.pages[fmt.Sprint(pool, int(day))]
	}}
	return w
}

func (w *world) book(b calendar.Booking) {
	for day := range b.Days() {
		key := fmt.Sprint(b.Pool, int(day))
		w.pages[key] = w.pages[key].Add(day, b.Span, b.Load)
	}
}

// fill books cores on the main pool between two times.
func (w *world) fill(cores int64, from, to string) {
	minute := func(text string) calendar.Minute {
		return calendar.Floor(testkit.Must(time.Parse("2006-01-02T15:04", text)))
	}
	w.book(calendar.Booking{Pool: "main", Span: calendar.Span{From: minute(from), To: minute(to)}, Load: calendar.Load{Millicores: cores * 1000}})
}

func atNoon() *world { return newWorld(testkit.Catalogue(), testkit.NewClock().Now()) }

func summary(t offer.Terms) string {
	return fmt.Sprintf("%s %s %g-%g cores %g-%g GiB %s-%s %g-%g", t.Platform.Pool+t.Platform.Shape, t.Start,
		t.Min.Cores, t.Max.Cores, t.Min.Memory, t.Max.Memory, t.MinDuration, t.MaxDuration, t.Cost().Min, t.Cost().Max)
}

func (w *world) expectOffers(t *testing.T, request string, want ...string) {
	t.Helper()
	answer := w.Plan(testkit.Request(testkit.Executable + request))
	var got []string
	for _, terms := range answer.Offers {
		got = append(got, summary(terms))
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s\ngot %v:\n%s\nwant:\n%s", request, answer.Reasons, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestOffers(t *testing.T) {
	const soon = "2027-01-04T12:00:00Z/2027-01-04T12:06:00Z"
	t.Run("defaults start as a range from now, and a roomier offer follows", func(t *testing.T) {
		atNoon().expectOffers(t, "",
			"main "+soon+" 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045",
			"main "+soon+" 1-2 cores 1-2 GiB PT1H-PT2H 0.045-0.18")
	})
	t.Run("lone maximums below the defaults are the minimums too", func(t *testing.T) {
		atNoon().expectOffers(t, "resources: {compute: {maxcores: 0.5, maxmemory: 0.5}}\ndatetime: {maxduration: PT4H}",
			"main "+soon+" 0.5-0.5 cores 0.5-0.5 GiB PT4H-PT4H 0.09-0.09")
	})
	t.Run("the roomier offer goes up to the maximums, and each range gets an offer", func(t *testing.T) {
		atNoon().expectOffers(t, "resources: {compute: {mincores: 2, maxcores: 99, maxmemory: 1}}\n"+
			"datetime: [{start: 2027-01-06}, {start: 2027-01-05T20:00Z/PT6H, minduration: 1h, maxduration: 3h}]",
			"main 2027-01-05T20:00:00Z 2-2 cores 1-1 GiB PT1H-PT1H 0.085-0.085",
			"main 2027-01-05T20:00:00Z 2-4 cores 1-1 GiB PT1H-PT3H 0.085-0.495",
			"main 2027-01-06T00:00:00Z 2-2 cores 1-1 GiB PT1H-PT1H 0.085-0.085")
	})
	t.Run("a busy pool offers the first free minute plus the lead time", func(t *testing.T) {
		w := atNoon()
		w.fill(4, "2027-01-04T11:00", "2027-01-04T15:00")
		w.expectOffers(t, "resources: {compute: {maxcores: 1, maxmemory: 1}}\ndatetime: {maxduration: 1h}",
			"main 2027-01-04T15:01:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	const triggered = "triggers: {spec: {conditions: {name: status, value: COMPLETED, action: start}}}\nresources: {compute: {maxcores: 1, maxmemory: 1}}\n"
	t.Run("a start trigger keeps the whole range, which is a day if none is given", func(t *testing.T) {
		atNoon().expectOffers(t, triggered+"datetime: {maxduration: 1h}", "main 2027-01-04T12:00:00Z/2027-01-05T12:00:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
		atNoon().expectOffers(t, triggered+"datetime: {start: 2027-02-01/P300D, maxduration: 1h}", "main 2027-02-01T00:00:00Z/2027-03-17T21:52:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	t.Run("in a range that is partly booked it gets the first free stretch, and the longest", func(t *testing.T) {
		w := atNoon()
		w.fill(4, "2027-01-05T03:00", "2027-01-05T04:00")
		w.fill(4, "2027-01-05T20:00", "2027-01-05T21:00")
		w.expectOffers(t, triggered+"datetime: {start: 2027-01-05/P1D, maxduration: 1h}",
			"main 2027-01-05T00:00:00Z/2027-01-05T01:53:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045",
			"main 2027-01-05T04:01:00Z/2027-01-05T18:53:00Z 1-1 cores 1-1 GiB PT1H-PT1H 0.045-0.045")
	})
	t.Run("fixed shapes round up, and a cheaper one is offered too", func(t *testing.T) {
		c := testkit.Catalogue()
		c.Pools[0].Shapes = []catalogue.Shape{
			{Name: "/large", Size: catalogue.Size{Cores: 4, Memory: 16}, Price: 0.4},
			{Name: "/spare", Size: catalogue.Size{Cores: 3, Memory: 12}, Price: 0.1},
			{Name: "/small", Size: catalogue.Size{Cores: 2, Memory: 8}, Price: 0.2},
		}
		newWorld(c, testkit.NewClock().Now()).expectOffers(t, "datetime: {maxduration: 1h}",
			"main/small "+soon+" 2-2 cores 8-8 GiB PT1H-PT1H 0.2-0.2",
			"main/spare "+soon+" 3-3 cores 12-12 GiB PT1H-PT1H 0.1-0.1",
			"main/large "+soon+" 4-4 cores 16-16 GiB PT1H-PT1H 0.4-0.4")
	})
}

func TestATypeAloneAsksWhetherItCanRun(t *testing.T) {
	if got := atNoon().Plan(testkit.Request("executable: {type: oci-container}")); len(got.Reasons)+len(got.Offers) > 0 {
		t.Errorf("got %+v, want YES with no offers", got)
	}
}

func TestRefusals(t *testing.T) {
	const exe = testkit.Executable
	for _, c := range []struct {
		request      string
		code         document.Code
		path         string
		alternatives []string
	}{
		{"name: nothing", document.Incomplete, "executable", nil},
		{"executable: {spec: {command: [ls]}}", document.Incomplete, "executable.spec.image", nil},
		{"executable: {spec: {image: example.org/a, os: windows}}", document.WrongPlatform, "executable.spec.os", nil},
		{"executable: {spec: {image: example.org/a, arch: arm64}}", document.WrongPlatform, "executable.spec.arch", []string{"on amd64, if the image is built for it"}},
		{"executable: {spec: {image: other.org/a}}", document.ImageNotAllowed, "executable.spec.image", nil},
		{"executable: {spec: {image: private.example.org/a}}", document.ForbiddenAddress, "executable.spec.repo", nil},
		{exe + "resources: {compute: {mincores: 64}}", document.WrongSize, "resources.compute[0].spec.mincores", []string{"with 4 cores and 1 GiB"}},
		{exe + "resources: {compute: {minmemory: 1T}}", document.WrongSize, "resources.compute[0].spec.minmemory", []string{"with 1 core and 16 GiB"}},
		{exe + "resources: {compute: {maxcores: 0.01}}", document.WrongSize, "resources.compute[0].spec.maxcores", []string{"with 0.1 cores and 1 GiB"}},
		{exe + "resources: {compute: [{}, {}]}", document.Unsupported, "resources.compute[1]", []string{"without the further compute resources"}},
		{exe + "resources: {compute: {extras: {type: nvidia-ad104}}}", document.NoAccelerator, "resources.compute[0].spec.extras[0]", []string{"without accelerators"}},
		{exe + "resources: {storage: {name: s, spec: {size: 300}}}", document.WrongSize, "resources.storage[0].spec.minsize", []string{"with 75 GiB for s"}},
		{exe + "resources: {storage: {name: s, type: persistent-storage, spec: {minlifetime: 400D}}}", document.TooLong, "resources.storage[0].spec.minlifetime", []string{"keeping s for P366D"}},
		{exe + "resources: {compute: {volumes: {name: s, path: /s, mode: rw}}, storage: {name: s, type: http, spec: {url: 'https://example.org/a'}}}", document.Unsupported, "resources.storage[0].spec", nil},
		{exe + "authentication: {type: basic-auth}", document.NoAuthentication, "authentication", []string{"without authentication"}},
		{exe + "callouts: {spec: {endpoint: 'https://private.example.org/a'}}", document.ForbiddenAddress, "callouts[0].spec.endpoint", nil},
		{exe + "callouts: {spec: {endpoint: 'https://example.org', headers: {A: b}}}\nresources: {compute: {mincores: 5}}", document.WrongSize, "resources.compute[0].spec.mincores", []string{
			"with 4 cores and 1 GiB; put the callouts' headers and secrets back in, since no reply shows them",
		}},
		{exe + "datetime: {minduration: P8D}", document.TooLong, "datetime[0].minduration", []string{"for P7D"}},
		{exe + "datetime: {start: 2023-08-14}", document.TooSoon, "datetime[0].start", []string{"as soon as possible"}},
		{exe + "datetime: {start: 2027-01-04T12:00:30Z}", document.TooSoon, "datetime[0].start", []string{"from 2027-01-04T12:01:02Z, when 1 core and 1 GiB are free"}},
		{exe + "datetime: {start: 2040-01-01}", document.PastHorizon, "datetime[0].start", []string{"as soon as possible"}},
		{exe + "resources: {compute: {mincores: 4}}\ndatetime: {start: 2027-01-05T19:00Z, minduration: 2h}", document.NoCapacity, "resources.compute[0].spec.mincores", []string{
			"from 2027-01-05T22:01:00Z, when 4 cores and 1 GiB are free", "with 2 cores and 1 GiB, at the requested time", "for PT30M, at the requested time",
		}},
	} {
		w := atNoon()
		w.Catalogue.Images = []catalogue.ImagePattern{catalogue.NewImagePattern("*example.org/*")}
		w.CheckHost = func(host string) error { return map[string]error{"private.example.org": errors.New("private")}[host] }
		w.fill(2, "2027-01-05T20:00", "2027-01-05T22:00")

		answer := w.Plan(testkit.Request(c.request))
		var got []string
		for _, alternative := range answer.Alternatives {
			got = append(got, alternative.Text)
		}
		if r := answer.Reasons; len(r) != 1 || r[0].Code != c.code || r[0].Path != c.path || !slices.Equal(got, c.alternatives) {
			t.Errorf("%s\ngot %+v and %q\nwant %s at %s, and %q", c.request, r, got, c.code, c.path, c.alternatives)
		}
	}
}

func TestNoPool(t *testing.T) {
	got := newWorld(catalogue.Default(), time.Now()).Plan(testkit.Request(testkit.Executable))
	if len(got.Reasons) != 1 || got.Reasons[0].Code != document.NoPool || len(got.Alternatives) > 0 {
		t.Errorf("got %+v, want NO for want of a pool", got)
	}
}

func TestAFreeCalendarIsReadOnlyOnTheDaysAnnounced(t *testing.T) {
	for _, when := range []string{"{}", "{start: 2027-03-01T22:30Z/P100D}", "{minduration: P2D}"} {
		w, request := atNoon(), testkit.Request(testkit.Executable+"datetime: "+when)
		announced := w.Days(request)["main"]
		w.Plan(request)
		for day := range w.read {
			if !slices.Contains(announced, day) || len(announced) > 5 {
				t.Errorf("%s: read %v, having announced %v", when, day, announced)
			}
		}
	}
}
