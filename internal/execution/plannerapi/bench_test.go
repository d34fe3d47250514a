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
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

const busyDays = 50

// fill really accepts so many jobs, at random minutes of the next busyDays.
func fill(box *coretest.Sandbox, bookings int) {
	var group sync.WaitGroup
	for day := range busyDays {
		group.Go(func() {
			ctx, planner, random := box.T.Context(), service.New(box.Config), rand.New(rand.NewPCG(1, uint64(day)))
			for range bookings / busyDays {
				start := box.Now().Truncate(iso8601.Day).Add(time.Duration(day+1)*iso8601.Day + time.Duration(random.IntN(1440))*time.Minute)
				request := testkit.Request(fmt.Sprintf("%sresources: {compute: {mincores: %d}}\ndatetime: {start: %s, maxduration: %dm}",
					anyJob, 1+random.IntN(4), iso8601.Format(start), 1+random.IntN(120)))
				testkit.Must(planner.Accept(ctx, apitest.Sole("filler"), testkit.Must(planner.Plan(ctx, apitest.Sole("filler"), request)).Offers.Offers[0].Ident))
			}
		})
	}
	group.Wait()
}

// BenchmarkAPlanAmong100000Bookings times the whole handler on the embedded store: reading the request, planning on one
// of the busy days, storing the offers and writing the reply. It takes turns with its baseline, which has no bookings.
func BenchmarkAPlanAmong100000Bookings(b *testing.B) {
	var handlers [2]http.Handler
	for i, bookings := range []int{100_000, 0} {
		box := coretest.New(b, func(c *service.Config) { c.Catalogue.Pools[0].Capacity = catalogue.Size{Cores: 500, Memory: 2000} })
		fill(box, bookings)
		handlers[i] = handlerOf(localAPI(box))
	}
	for _, format := range []string{"json", "yaml"} {
		b.Run(format, func(b *testing.B) {
			busy, idle := &stopwatch{handler: handlers[0], format: format}, &stopwatch{handler: handlers[1], format: format}
			for b.Loop() {
				busy.plan(b, testkit.NewClock().Now())
				idle.plan(b, testkit.NewClock().Now())
			}
			apitest.Beside(b, "median-ms", busy.median(), idle.median())
		})
	}
}

// BenchmarkSignedInPlan reports how many times as long a plan takes for a user with limits and a booked
// job as it does with no sign-in. The two take turns, so that the machine's moods meet both.
func BenchmarkSignedInPlan(b *testing.B) {
	for _, format := range []string{"yaml", "json"} {
		for _, method := range []string{"password", "token"} {
			b.Run(format+"/"+method, func(b *testing.B) {
				p := mustServePublic(b, "- {cores: 64, monthly: 1000, rate: 1e9}")
				caller := map[string]server{"password": p.byPassword("vera"), "token": p.byToken("vera")}[method]
				caller.Book(laterJob)
				signedIn := &stopwatch{handler: handlerOf(p.api), format: format, authorization: caller.Authorization}
				anonymous := &stopwatch{handler: handlerOf(localAPI(coretest.New(b))), format: format}
				for b.Loop() {
					signedIn.plan(b, p.box.Now())
					anonymous.plan(b, p.box.Now())
				}
				apitest.Beside(b, "median-ms", signedIn.median(), anonymous.median())
			})
		}
	}
}

type stopwatch struct {
	handler               http.Handler
	format, authorization string
	times                 []time.Duration
}

func (s *stopwatch) plan(b *testing.B, now time.Time) {
	start := now.Add(time.Duration(1+len(s.times)%busyDays) * iso8601.Day)
	request, reply := httptest.NewRequest(post, "http://localhost/request", strings.NewReader(fmt.Sprintf(apitest.Wishes[s.format], iso8601.Format(start)))), httptest.NewRecorder()
	if request.Header.Set("Accept", "application/"+s.format); s.authorization != "" {
		request.Header.Set("Authorization", s.authorization)
	}
	began := time.Now()
	s.handler.ServeHTTP(reply, request)
	s.times = append(s.times, time.Since(began))
	if !strings.Contains(reply.Body.String(), "offer-002") {
		b.Fatalf("got %s, want two offers", reply.Body)
	}
}

// median is in milliseconds.
func (s *stopwatch) median() float64 { return apitest.Quantile(s.times, 0.5) }
