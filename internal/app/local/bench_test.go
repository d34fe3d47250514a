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

// mustServeMany runs a planner with room for any number of jobs.
func mustServeMany(b *testing.B) *Planner {
	p, _ := mustServe(b, b.TempDir(), func(c *config.Config) { c.Pools[0].Cores, c.Pools[0].Memory = new(100_000.0), new(400_000.0) })
	return p
}

func mustOpenStore(b *testing.B) *bolt.Store {
	s := testkit.Must(openStore(b.TempDir()))
	b.Cleanup(func() { testkit.Check(b, s.Close()) })
	return s
}

func wish(format string, n int) string {
	start := time.Now().Truncate(iso8601.Day).Add(2*iso8601.Day + time.Duration(n*7%1000)*time.Minute)
	return fmt.Sprintf(apitest.Wishes[format], iso8601.Format(start))
}

// rounds of a figure and of its baseline take turns, so that the machine's moods meet both.
const rounds = 5

// BenchmarkPlansASecond has as its baseline a handler that reads the body, makes the same write, and sends a reply of the same size.
func BenchmarkPlansASecond(b *testing.B) {
	const calls = 10_000
	for _, format := range []string{"json", "yaml"} {
		b.Run(format, func(b *testing.B) {
			p, plain := mustServeMany(b), mustOpenStore(b)
			ident := apitest.Caller{T: b, URL: p.URL}.Offer(wish(format, 0)).Ident
			stored := testkit.Must(p.store.Get(b.Context(), store.Key{Partition: "offers/" + offer.SetOf(ident), Sort: "-"}))[0]
			reply := apitest.Post(b, p.URL+"/request", format, wish(format, 0))
			bare := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				item := stored
				item.Partition = "offers/" + rand.Text()[:14]
				if _, err := io.ReadAll(r.Body); err != nil || plain.Insert(r.Context(), item) != nil {
					w.WriteHeader(http.StatusInternalServerError)
				}
				w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
				_, _ = w.Write(reply)
			}))
			defer bare.Close()

			var ours, theirs time.Duration
			for range rounds {
				ours += apitest.Load(calls, func(_, n int) { apitest.Post(b, p.URL+"/request", format, wish(format, n)) })
				theirs += apitest.Load(calls, func(_, n int) { apitest.Post(b, bare.URL+"/request", format, wish(format, n)) })
			}
			apitest.Beside(b, "plans/s", rounds*calls/ours.Seconds(), rounds*calls/theirs.Seconds())
		})
	}
}

// BenchmarkAcceptsASecond books one day of one pool over HTTP, while the planner also reconciles each new job.
// Its baseline is the store's rate of transactions that each depend on the one before, as those do: a page is read, and written back with a new record.
func BenchmarkAcceptsASecond(b *testing.B) {
	const calls = 2000
	p, plain := mustServeMany(b), mustOpenStore(b)
	var ours, theirs time.Duration
	for range rounds {
		offers := make([]string, calls)
		apitest.Load(calls, func(_, n int) {
			var response document.Response
			testkit.Check(b, json.Unmarshal(apitest.Post(b, p.URL+"/request", "json", wish("json", n)), &response))
			offers[n] = response.Offers[0].Href
		})
		ours += apitest.Load(calls, func(_, n int) { apitest.Post(b, offers[n], "json", `{"status": "ACCEPTED"}`) })

		began, value := time.Now(), make([]byte, 2<<10)
		for range calls {
			page := testkit.Must(plain.Get(b.Context(), store.Key{Partition: "page", Sort: "-"}))[0]
			page.Value = value
			testkit.Check(b, plain.Write(b.Context(), store.Put(page), store.Put(store.Item{Key: store.Key{Partition: rand.Text(), Sort: "-"}, Value: value})))
		}
		theirs += time.Since(began)
	}
	apitest.Beside(b, "accepts/s", rounds*calls/ours.Seconds(), rounds*calls/theirs.Seconds())
}
