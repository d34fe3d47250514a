package apitest

import (
	"bytes"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/testkit"
)

// Clients is how many call at one time in a benchmark of throughput.
const Clients = 32

// Load has Clients make so many calls between them, and returns how long that took.
func Load(calls int, call func(client, n int)) time.Duration {
	var next atomic.Int64
	var group sync.WaitGroup
	began := time.Now()
	for client := range Clients {
		group.Go(func() {
			for n := int(next.Add(1) - 1); n < calls; n = int(next.Add(1) - 1) {
				call(client, n)
			}
		})
	}
	group.Wait()
	return time.Since(began)
}

var loadClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: Clients}}

// Post makes a call that must succeed. It checks nothing else, and so costs the client little.
func Post(t testing.TB, url, format, body string) []byte {
	request := testkit.Must(http.NewRequest(http.MethodPost, url, strings.NewReader(body)))
	request.Header.Set("Accept", "application/"+format)
	response, err := loadClient.Do(request)
	if err != nil {
		t.Error(err)
		return nil
	}
	defer response.Body.Close()
	var reply bytes.Buffer
	reply.Grow(int(max(response.ContentLength, 0)) + bytes.MinRead)
	if _, err := reply.ReadFrom(response.Body); err != nil || response.StatusCode != http.StatusOK {
		t.Errorf("POST %s: got %d %s (%v)", url, response.StatusCode, reply.Bytes(), err)
	}
	return reply.Bytes()
}

// Quantile returns the least of some times that a fraction of them do not pass, in milliseconds.
func Quantile(times []time.Duration, fraction float64) float64 {
	return slices.Sorted(slices.Values(times))[int(math.Ceil(fraction*float64(len(times))))-1].Seconds() * 1000
}

// Beside reports a figure, its baseline from the same run, and how many times the baseline it is.
func Beside(b *testing.B, unit string, figure, baseline float64) {
	b.ReportMetric(figure, unit)
	b.ReportMetric(baseline, "baseline-"+unit)
	b.ReportMetric(figure/baseline, "times")
	b.ReportMetric(0, "ns/op")
}

// Wishes are one request in each format, with a %s for the start of its range. It gets two offers.
var Wishes = map[string]string{
	"yaml": testkit.Executable + "resources:\n  compute:\n    - spec: {mincores: 2, minmemory: 4}\ndatetime:\n  - {start: %s/PT6H, minduration: PT1H}\n",
	"json": `{"executable": {"type": "oci-container", "spec": {"image": "example.org/tool:1"}},
		"resources": {"compute": [{"spec": {"mincores": 2, "minmemory": 4}}]}, "datetime": [{"start": "%s/PT6H", "minduration": "PT1H"}]}`,
}
