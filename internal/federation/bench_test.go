package federation_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// BenchmarkAHundredUpstreams has 90 upstreams that answer with real offers after 50 ms, and 10 that hang. The deadline is a second.
func BenchmarkAHundredUpstreams(b *testing.B) {
	realResponse := newUpstream(b, "leaf", 1).Plan(anyJob)
	responseJSON := string(testkit.Must(json.Marshal(realResponse)))
	identsAndSites := regexp.MustCompile(`"(ident|site)":"\w+`)

	var urls []string
	for i := range 100 {
		urls = append(urls, servertest.Serve(b, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			if i < 10 {
				apitest.NeverRespond(w, r)
			}
			time.Sleep(50 * time.Millisecond)

			// A random suffix makes the offers look new, and from a site of their own.
			suffix := strings.ToLower(rand.Text()[:12])
			fmt.Fprint(w, identsAndSites.ReplaceAllString(responseJSON, "${0}"+suffix))
		}))
	}
	gateway := newGateway(b, "federation: {deadline: 1s, upstreams: [%s]}", strings.Join(urls, ","))

	first := millisecondsToPlan(b, gateway.URL)
	var later []float64
	for b.Loop() {
		later = append(later, millisecondsToPlan(b, gateway.URL))
	}
	slices.Sort(later)
	b.ReportMetric(first, "first-ms")
	b.ReportMetric(later[len(later)/2], "later-median-ms")
}

func millisecondsToPlan(b *testing.B, plannerURL string) float64 {
	start := time.Now()
	response, err := http.Post(plannerURL+"/request", "", strings.NewReader(anyJob))
	testkit.Check(b, err)
	defer response.Body.Close()
	body := string(testkit.Must(io.ReadAll(response.Body)))
	elapsed := time.Since(start)

	if strings.Count(body, "status: OFFERED") != routing.MaxOffers {
		b.Fatalf("got %s, want %d offers", body, routing.MaxOffers)
	}
	return elapsed.Seconds() * 1000
}
