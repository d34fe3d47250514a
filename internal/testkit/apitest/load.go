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

// Clients is the number of clients that call at the same time in a benchmark of throughput.
const Clients = 32

// RunLoad shares a number of calls among Clients goroutines, and returns how long they all took.
// call is given the number of its goroutine and the number of the call, both counted from 0.
func RunLoad(calls int, call func(client, n int)) time.Duration {
	var started atomic.Int64
	var group sync.WaitGroup
	began := time.Now()
	for client := range Clients {
		group.Go(func() {
			for {
				n := int(started.Add(1)) - 1
				if n >= calls {
					return
				}
				call(client, n)
			}
		})
	}
	group.Wait()
	return time.Since(began)
}

var loadClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: Clients}}

// Post makes a call that must succeed, and returns the body of the reply. format is that of the reply: "json" or "yaml".
// It checks only the status, so that a benchmark measures the server and not the client.
func Post(t testing.TB, url, format, body string) []byte {
	request := testkit.Must(http.NewRequest(http.MethodPost, url, strings.NewReader(body)))
	request.Header.Set("Accept", "application/"+format)
	response, err := loadClient.Do(request)
	if err != nil {
		t.Error(err)
		return nil
	}
	defer response.Body.Close()

	// With this much room, ReadFrom does not have to grow the buffer.
	var reply bytes.Buffer
	reply.Grow(int(max(response.ContentLength, 0)) + bytes.MinRead)
	if _, err := reply.ReadFrom(response.Body); err != nil {
		t.Errorf("POST %s: read the reply: %v", url, err)
	}
	if response.StatusCode != http.StatusOK {
		t.Errorf("POST %s: got %d %s", url, response.StatusCode, reply.Bytes())
	}
	return reply.Bytes()
}

// Quantile returns a quantile of some times, in milliseconds, by the nearest rank. The fraction 0.5 gives the median.
func Quantile(times []time.Duration, fraction float64) float64 {
	sorted := slices.Sorted(slices.Values(times))
	rank := int(math.Ceil(fraction * float64(len(sorted))))
	return sorted[rank-1].Seconds() * 1000
}

// ReportWithBaseline reports a measurement, a baseline from the same run, and the ratio of the two, whose unit is "times".
// It hides the usual ns/op.
func ReportWithBaseline(b *testing.B, unit string, measured, baseline float64) {
	b.ReportMetric(measured, unit)
	b.ReportMetric(baseline, "baseline-"+unit)
	b.ReportMetric(measured/baseline, "times")
	b.ReportMetric(0, "ns/op") // Package testing leaves this metric out if it is zero.
}

// BenchmarkRequests has the same request in each format, with a %s where its range of start times begins.
// The range is six hours long. The request gives no maximums, so a pool with room makes two offers: one for the minimums,
// and one that is larger and longer.
var BenchmarkRequests = map[string]string{
	"yaml": testkit.Executable +
		"resources:\n  compute:\n    - spec: {mincores: 2, minmemory: 4}\n" +
		"datetime:\n  - {start: %s/PT6H, minduration: PT1H}\n",
	"json": `{"executable": {"type": "oci-container", "spec": {"image": "example.org/tool:1"}},
		"resources": {"compute": [{"spec": {"mincores": 2, "minmemory": 4}}]}, ` +
		`"datetime": [{"start": "%s/PT6H", "minduration": "PT1H"}]}`,
}
