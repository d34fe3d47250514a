package local

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/bolt"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// rounds is how often a benchmark and its baseline take turns, so that changes in the machine's load affect both alike.
const rounds = 5

// mustServeLargePool runs a planner with room for any number of jobs.
func mustServeLargePool(b *testing.B) *Planner {
	planner, _ := mustServe(b, b.TempDir(), func(c *config.Config) {
		c.Pools[0].Cores = new(100_000.0)
		c.Pools[0].Memory = new(400_000.0)
	})
	return planner
}

func mustOpenStore(b *testing.B) *bolt.Store {
	database := testkit.Must(openStore(b.TempDir()))
	b.Cleanup(func() { testkit.Check(b, database.Close()) })
	return database
}

// nthRequest returns a request in JSON or YAML. The starts of the requests are spread over the day after tomorrow.
func nthRequest(format string, n int) string {
	day := time.Now().Truncate(iso8601.Day).Add(2 * iso8601.Day)
	start := day.Add(time.Duration(n*7%1000) * time.Minute)
	return fmt.Sprintf(apitest.BenchmarkRequests[format], iso8601.Format(start))
}

// BenchmarkPlansASecond has as its baseline a handler that reads the body, makes the same write, and sends a reply of the same size.
func BenchmarkPlansASecond(b *testing.B) {
	const calls = 10_000
	for _, format := range []string{"json", "yaml"} {
		b.Run(format, func(b *testing.B) {
			planner := mustServeLargePool(b)
			baselineURL := servePlanBaseline(b, planner, format)
			timePlans := func(url string) time.Duration {
				return apitest.RunLoad(calls, func(_, n int) { apitest.Post(b, url+"/request", format, nthRequest(format, n)) })
			}

			var plannerTook, baselineTook time.Duration
			for range rounds {
				plannerTook += timePlans(planner.URL)
				baselineTook += timePlans(baselineURL)
			}
			apitest.ReportWithBaseline(b, "plans/s", rounds*calls/plannerTook.Seconds(), rounds*calls/baselineTook.Seconds())
		})
	}
}

// servePlanBaseline starts a server that repeats the write and the reply of one of the planner's plans. It returns its URL.
func servePlanBaseline(b *testing.B, planner *Planner, format string) string {
	ident := apitest.Caller{T: b, URL: planner.URL}.Offer(nthRequest(format, 0)).Ident
	offersKey := store.Key{Partition: "offers/" + offer.SetIdentOf(ident), Sort: "-"}
	storedOffers := testkit.Must(planner.store.Get(b.Context(), offersKey))[0]
	reply := apitest.Post(b, planner.URL+"/request", format, nthRequest(format, 0))

	database := mustOpenStore(b)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.ReadAll(r.Body); err != nil {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		item := storedOffers
		item.Partition = "offers/" + rand.Text()[:len(offer.SetIdentOf(ident))]
		if err := database.Insert(r.Context(), item); err != nil {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
		_, _ = w.Write(reply)
	}))
	b.Cleanup(server.Close)
	return server.URL
}

// BenchmarkAcceptsASecond books one day of one pool over HTTP, while the planner also reconciles each new job.
func BenchmarkAcceptsASecond(b *testing.B) {
	const calls = 2000
	planner := mustServeLargePool(b)
	database := mustOpenStore(b)

	var plannerTook, baselineTook time.Duration
	for range rounds {
		offerURLs := make([]string, calls)
		apitest.RunLoad(calls, func(_, n int) {
			body := apitest.Post(b, planner.URL+"/request", "json", nthRequest("json", n))
			var response document.Response
			testkit.Check(b, json.Unmarshal(body, &response))
			offerURLs[n] = response.Offers[0].Href
		})

		plannerTook += apitest.RunLoad(calls, func(_, n int) { apitest.Post(b, offerURLs[n], "json", `{"status": "ACCEPTED"}`) })
		baselineTook += timeAcceptBaseline(b, database, calls)
	}
	apitest.ReportWithBaseline(b, "accepts/s", rounds*calls/plannerTook.Seconds(), rounds*calls/baselineTook.Seconds())
}

// timeAcceptBaseline times transactions that each depend on the one before, as accepts do.
// Each reads a page, and writes it back together with a new record.
func timeAcceptBaseline(b *testing.B, database *bolt.Store, transactions int) time.Duration {
	value := make([]byte, 2<<10)
	began := time.Now()
	for range transactions {
		page := testkit.Must(database.Get(b.Context(), store.Key{Partition: "page", Sort: "-"}))[0]
		page.Value = value
		record := store.Item{Key: store.Key{Partition: rand.Text(), Sort: "-"}, Value: value}
		testkit.Check(b, database.Write(b.Context(), store.Put(page), store.Put(record)))
	}
	return time.Since(began)
}
