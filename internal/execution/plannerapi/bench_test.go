package plannerapi_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// busyDays is the number of days over which bookings and requests are spread.
const busyDays = 50

// fillCalendar accepts real jobs that start at random minutes of the next busyDays.
func fillCalendar(core *coretest.Sandbox, bookings int) {
	var group sync.WaitGroup
	for day := range busyDays {
		group.Go(func() { fillDay(core, day, bookings/busyDays) })
	}
	group.Wait()
}

func fillDay(core *coretest.Sandbox, day, bookings int) {
	const minutesInADay = 24 * 60
	ctx := core.T.Context()
	user := apitest.SingleUser("filler")
	planner := coretest.NewService(core.Config)
	random := rand.New(rand.NewPCG(1, uint64(day)))
	midnight := core.Now().Truncate(iso8601.Day).Add(time.Duration(day+1) * iso8601.Day)

	for range bookings {
		start := midnight.Add(time.Duration(random.IntN(minutesInADay)) * time.Minute)
		cores := 1 + random.IntN(4)
		minutes := 1 + random.IntN(120)
		request := testkit.Request(fmt.Sprintf("%sresources: {compute: {mincores: %d}}\ndatetime: {start: %s, maxduration: %dm}",
			anyJob, cores, iso8601.Format(start), minutes))

		answer := testkit.Must(planner.Plan(ctx, user, request))
		testkit.Must(planner.Accept(ctx, user, answer.Offers.Offers[0].Ident))
	}
}

// handlerWithBookings returns the handler of a planner with a large pool that has this many bookings.
func handlerWithBookings(b *testing.B, bookings int) http.Handler {
	core := coretest.New(b, func(config *coretest.Config) {
		config.Catalogue.Pools[0].Capacity = catalogue.Size{Cores: 500, Memory: 2000}
	})
	fillCalendar(core, bookings)
	return handlerOf(localAPI(core))
}

// BenchmarkAPlanAmong100000Bookings times the whole handler on the embedded store: reading the request, planning on one
// of the busy days, storing the offers and writing the reply. It takes turns with its baseline, which has no bookings.
func BenchmarkAPlanAmong100000Bookings(b *testing.B) {
	busyHandler := handlerWithBookings(b, 100_000)
	idleHandler := handlerWithBookings(b, 0)
	now := testkit.NewClock().Now()

	for _, format := range []string{"json", "yaml"} {
		b.Run(format, func(b *testing.B) {
			busy := &planTimer{handler: busyHandler, format: format}
			idle := &planTimer{handler: idleHandler, format: format}
			for b.Loop() {
				busy.plan(b, now)
				idle.plan(b, now)
			}
			apitest.ReportWithBaseline(b, "median-ms", busy.medianMilliseconds(), idle.medianMilliseconds())
		})
	}
}

// BenchmarkSignedInPlan reports how many times as long a plan takes for a user with limits and a booked job as it does
// without sign-in. The two take turns, so that a change in the machine's load affects both alike.
func BenchmarkSignedInPlan(b *testing.B) {
	for _, format := range []string{"yaml", "json"} {
		for _, method := range []string{"password", "token"} {
			b.Run(format+"/"+method, func(b *testing.B) { benchmarkSignedInPlan(b, format, method) })
		}
	}
}

func benchmarkSignedInPlan(b *testing.B, format, method string) {
	planner := mustServeWithSignIn(b, "- {cores: 64, monthly: 1000, rate: 1e9}")
	caller := planner.byToken("vera")
	if method == "password" {
		caller = planner.byPassword("vera")
	}
	caller.Book(laterJob)

	signedIn := &planTimer{handler: handlerOf(planner.api), format: format, authorization: caller.Authorization}
	anonymous := &planTimer{handler: handlerOf(localAPI(coretest.New(b))), format: format}
	for b.Loop() {
		signedIn.plan(b, planner.core.Now())
		anonymous.plan(b, planner.core.Now())
	}
	apitest.ReportWithBaseline(b, "median-ms", signedIn.medianMilliseconds(), anonymous.medianMilliseconds())
}

// planTimer sends requests to a handler, and records how long each takes.
type planTimer struct {
	handler       http.Handler
	format        string
	authorization string
	times         []time.Duration
}

// plan sends one request. Each asks for the next of the busy days.
func (p *planTimer) plan(b *testing.B, now time.Time) {
	start := now.Add(time.Duration(1+len(p.times)%busyDays) * iso8601.Day)
	body := fmt.Sprintf(apitest.BenchmarkRequests[p.format], iso8601.Format(start))
	request := httptest.NewRequest(post, "http://localhost/request", strings.NewReader(body))
	request.Header.Set("Accept", "application/"+p.format)
	if p.authorization != "" {
		request.Header.Set("Authorization", p.authorization)
	}
	reply := httptest.NewRecorder()

	began := time.Now()
	p.handler.ServeHTTP(reply, request)
	p.times = append(p.times, time.Since(began))

	if !strings.Contains(reply.Body.String(), "offer-002") {
		b.Fatalf("got %s, want two offers", reply.Body)
	}
}

func (p *planTimer) medianMilliseconds() float64 { return apitest.Quantile(p.times, 0.5) }
