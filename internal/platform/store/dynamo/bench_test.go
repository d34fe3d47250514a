package dynamo_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

// BenchmarkRoundTrips counts the calls that a plan and an uncontended accept make. Each waits for the one before.
func BenchmarkRoundTrips(b *testing.B) {
	front, client := emulatortest.Front(b, emulatortest.DynamoDBLocal(b), nil)
	s, _ := mustCreate(b, client)
	planner := service.New(service.Config{Catalogue: testkit.Catalogue(), Store: s, CheckHost: testkit.AnyHost, Clock: testkit.NewClock().Now, Log: slog.New(slog.DiscardHandler)})
	var rounds, planning, accepting float64
	for ; b.Loop(); rounds++ {
		request := testkit.Request(testkit.Executable + "datetime: {start: " + testkit.NewClock().Now().AddDate(0, 0, 1+int(rounds)%300).Format(time.DateOnly) + "}")
		before := len(front.Calls())
		ident := testkit.Must(planner.Plan(b.Context(), apitest.Sole("ada"), request)).Offers.Offers[0].Ident
		planned := len(front.Calls())
		testkit.Must(planner.Accept(b.Context(), apitest.Sole("ada"), ident))
		planning, accepting = planning+float64(planned-before), accepting+float64(len(front.Calls())-planned)
	}
	b.ReportMetric(planning/rounds, "calls/plan")
	b.ReportMetric(accepting/rounds, "calls/accept")
}

// BenchmarkAcceptsASecond books one day of a Fargate pool, with jobs of many sizes. Each client has a planner of its own, as each
// Lambda call does, and any reply but 200 fails it. The baseline is one client's bare transactions on one item.
func BenchmarkAcceptsASecond(b *testing.B) {
	const accepts = 3000
	s, _ := mustCreate(b, emulator.Client(emulatortest.DynamoDBLocal(b)))
	sold := testkit.Must(pools.Catalogue(testkit.Must(config.Read([]byte("pools: {name: main, cores: 4000}")))))
	core := service.Config{Catalogue: sold, Store: s, CheckHost: testkit.AnyHost, Clock: testkit.NewClock().Now, Log: slog.New(slog.DiscardHandler)}
	core.Storage = jobstorage.Keeper{Space: &tree.Space{Store: s, Clock: core.Clock}}
	var planners [apitest.Clients]string
	for i := range planners {
		server := httptest.NewServer((&plannerapi.API{Service: service.New(core), Log: core.Log, Callers: plannerapi.LocalUser{}}).Handler())
		defer server.Close()
		planners[i] = server.URL
	}
	day, offers := testkit.NewClock().Now().Truncate(iso8601.Day).Add(2*iso8601.Day), make([]string, accepts)
	apitest.Load(accepts, func(client, n int) {
		random := rand.New(rand.NewPCG(1, uint64(n)))
		wish := fmt.Sprintf("%sresources: {compute: {mincores: %g, minmemory: %d}, storage: {spec: {size: %d}}}\ndatetime: {start: %s, maxduration: %dm}", testkit.Executable,
			0.25*float64(int(1)<<random.IntN(7)), 1+random.IntN(30), 1+random.IntN(100), iso8601.Format(day.Add(time.Duration(random.IntN(1440))*time.Minute)), 1+random.IntN(120))
		var response document.Response
		testkit.Check(b, json.Unmarshal(apitest.Post(b, planners[client]+"/request", "json", wish), &response))
		offers[n] = response.Offers[0].Ident
	})

	waits := make([]time.Duration, accepts)
	ours := apitest.Load(accepts, func(client, n int) {
		began := time.Now()
		apitest.Post(b, planners[client]+"/offers/"+offers[n], "json", "status: ACCEPTED")
		waits[n] = time.Since(began)
	})
	page := testkit.Must(s.Get(b.Context(), store.Key{Partition: "calendar/main/" + day.Format(time.DateOnly), Sort: "-"}))[0]
	began := time.Now()
	for n := range accepts {
		page = testkit.Must(s.Get(b.Context(), page.Key))[0]
		testkit.Check(b, s.Write(b.Context(), store.Put(page), store.Put(store.Item{Key: key(fmt.Sprint(n)), Value: make([]byte, 2<<10)})))
	}
	apitest.Beside(b, "accepts/s", accepts/ours.Seconds(), accepts/time.Since(began).Seconds())
	b.ReportMetric(apitest.Quantile(waits, 0.5), "median-ms")
	b.ReportMetric(apitest.Quantile(waits, 1), "slowest-ms")
	b.ReportMetric(float64(len(page.Value)), "calendar-bytes")
}
