package workflow_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// timeLoop returns how long a workflow takes that has one loop of the given kind.
func timeLoop(b *testing.B, site *servertest.FlowSite, kind string, iterations int) time.Duration {
	text := fmt.Sprintf("variables: {xs: List}\nsteps: {%s: {max: %d}, do: {script: xs.append(_count)}}", kind, iterations)

	began := time.Now()
	latest := site.StartWorkflow(text)
	for !latest.Status.Ended() {
		latest = apitest.Expect[flowdoc.Workflow](site.Caller, http.StatusOK, http.MethodGet, latest.Href+"?wait=5", "")
	}
	if latest.Status != document.Completed {
		b.Fatal(latest.Error)
	}
	return time.Since(began)
}

func BenchmarkTheEngine(b *testing.B) {
	// The medians of several rounds are reported, because the disk can make a single round ten times slower.
	const rounds, median = 15, 0.5

	site := servertest.NewWithFlows(b, servertest.FlowOptions{})
	timeLoop(b, site, "parfor", 10) // This starts the sandbox's workers.

	var sequential, narrow, wide []time.Duration
	for range rounds {
		sequential = append(sequential, timeLoop(b, site, "for", 100))
		narrow = append(narrow, timeLoop(b, site, "parfor", 100))
		wide = append(wide, timeLoop(b, site, "parfor", 1000))
	}

	b.ReportMetric(apitest.Quantile(sequential, median)/100, "ms/step")
	b.ReportMetric(apitest.Quantile(narrow, median), "ms/parfor-100")
	b.ReportMetric(apitest.Quantile(wide, median)/apitest.Quantile(narrow, median), "times/parfor-1000")
	b.ReportMetric(0, "ns/op")
}
