package dynamo_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

// BenchmarkRoundTrips counts the calls to DynamoDB that a plan and an uncontended accept make, one after another.
func BenchmarkRoundTrips(b *testing.B) {
	front, awsConfig := emulatortest.Proxy(b, emulatortest.DynamoDBLocal(b), nil)
	s, _ := mustCreateTable(b, awsConfig)
	planner := coretest.New(b, func(c *coretest.Config) { c.Store = s })
	user := apitest.SingleUser("ada")

	var rounds, planCalls, acceptCalls int
	for b.Loop() {
		day := planner.Now().AddDate(0, 0, 1+rounds%300)
		request := testkit.Request(testkit.Executable + "datetime: {start: " + day.Format(time.DateOnly) + "}")

		beforePlan := len(front.Calls())
		answer := testkit.Must(planner.Plan(b.Context(), user, request))
		afterPlan := len(front.Calls())
		testkit.Must(planner.Accept(b.Context(), user, answer.Offers.Offers[0].Ident))

		planCalls += afterPlan - beforePlan
		acceptCalls += len(front.Calls()) - afterPlan
		rounds++
	}
	b.ReportMetric(float64(planCalls)/float64(rounds), "calls/plan")
	b.ReportMetric(float64(acceptCalls)/float64(rounds), "calls/accept")
}

// BenchmarkAcceptsASecond books one day of a Fargate pool, with jobs of many sizes. Any reply but 200 fails it.
// The baseline is the rate of one client's bare transactions on the same calendar page.
func BenchmarkAcceptsASecond(b *testing.B) {
	const accepts = 3000
	s, _ := mustCreateTable(b, emulator.ClientConfig(emulatortest.DynamoDBLocal(b)))
	plannerURLs := startPlanners(b, s)
	day := testkit.NewClock().Now().Truncate(iso8601.Day).Add(2 * iso8601.Day)

	offers := make([]string, accepts)
	apitest.RunLoad(accepts, func(client, n int) {
		body := apitest.Post(b, plannerURLs[client]+"/request", "json", randomRequest(day, uint64(n)))
		var response document.Response
		testkit.Check(b, json.Unmarshal(body, &response))
		offers[n] = response.Offers[0].Ident
	})

	latencies := make([]time.Duration, accepts)
	acceptsTook := apitest.RunLoad(accepts, func(client, n int) {
		began := time.Now()
		apitest.Post(b, plannerURLs[client]+"/offers/"+offers[n], "json", "status: ACCEPTED")
		latencies[n] = time.Since(began)
	})

	pageKey := store.Key{Partition: "calendar/main/" + day.Format(time.DateOnly), Sort: "-"}
	pageBytes := len(testkit.Must(s.Get(b.Context(), pageKey))[0].Value)
	began := time.Now()
	for n := range accepts {
		page := testkit.Must(s.Get(b.Context(), pageKey))[0]
		job := store.Item{Key: key(strconv.Itoa(n)), Value: make([]byte, 2<<10)}
		testkit.Check(b, s.Write(b.Context(), store.Put(page), store.Put(job)))
	}
	baselineTook := time.Since(began)

	apitest.ReportWithBaseline(b, "accepts/s", accepts/acceptsTook.Seconds(), accepts/baselineTook.Seconds())
	b.ReportMetric(apitest.Quantile(latencies, 0.5), "median-ms")
	b.ReportMetric(apitest.Quantile(latencies, 1), "slowest-ms")
	b.ReportMetric(float64(pageBytes), "calendar-bytes")
}

// startPlanners starts one planner for each client, since each Lambda call also has its own. It returns their URLs.
func startPlanners(b *testing.B, s store.Store) []string {
	settings := testkit.Must(config.Read([]byte("pools: {name: main, cores: 4000}")))
	core := coretest.New(b, func(c *coretest.Config) {
		c.Catalogue = testkit.Must(pools.Catalogue(settings))
		c.Store = s
	})

	var urls []string
	for range apitest.Clients {
		planner := coretest.NewService(core.Config)
		api := testkit.Must(server.NewAPI(planner.Core, server.Options{Callers: httpapi.LocalUser{}}))
		listening := httptest.NewServer(api.Server.Handler(api.Routes()))
		b.Cleanup(listening.Close)
		urls = append(urls, listening.URL)
	}
	return urls
}

// randomRequest returns a request for a job on the given day. The seed decides its size, its start and its duration.
func randomRequest(day time.Time, seed uint64) string {
	random := rand.New(rand.NewPCG(1, seed))
	cores := 0.25 * float64(int(1)<<random.IntN(7))
	memory := 1 + random.IntN(30)
	disk := 1 + random.IntN(100)
	start := day.Add(time.Duration(random.IntN(24*60)) * time.Minute)
	minutes := 1 + random.IntN(120)

	return testkit.Executable +
		fmt.Sprintf("resources: {compute: {mincores: %g, minmemory: %d}, storage: {spec: {size: %d}}}\n", cores, memory, disk) +
		fmt.Sprintf("datetime: {start: %s, maxduration: %dm}", iso8601.Format(start), minutes)
}
