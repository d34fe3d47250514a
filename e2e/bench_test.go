package e2e

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// processMegabytes reads a size, such as VmRSS, from /proc/PID/status.
func processMegabytes(pid int, field string) float64 {
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))
	match := regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)
	kibibytes := testkit.Must(strconv.ParseFloat(string(match[1]), 64))
	return kibibytes * 1024 / 1e6
}

// medianMillis returns the median of some durations, in milliseconds.
func medianMillis(durations []time.Duration) float64 {
	return apitest.Quantile(durations, 0.5)
}

// BenchmarkIdleServer reports the resident memory of a server that has run one job and then been idle.
func BenchmarkIdleServer(b *testing.B) {
	s := mustServe(b)
	s.runJob(s.Request())
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(processMegabytes(s.command.Process.Pid, "VmRSS"), "resident-MB")
	b.ReportMetric(0, "ns/op")
}

// runcBundle is a container that prints the time. The benchmarks run it with runc alone, as their baseline.
type runcBundle struct {
	dir string
}

func newRuncBundle(b *testing.B) runcBundle {
	const suite = "the benchmark against runc"
	testkit.NeedPrograms(b, suite, "runc")
	testkit.NeedRoot(b, suite)
	bundle := runcBundle{dir: b.TempDir()}

	// "runc spec" writes a default config.json.
	bundle.runc("spec")
	configPath := filepath.Join(bundle.dir, "config.json")
	var spec specs.Spec
	testkit.Check(b, disk.ReadJSON(configPath, &spec))
	spec.Process.Terminal = false
	spec.Process.Args = []string{"/probe", "now"}
	testkit.Check(b, disk.WriteJSON(configPath, spec))

	root := filepath.Join(bundle.dir, "rootfs")
	testkit.Check(b, os.Mkdir(root, 0o755))
	testkit.Check(b, os.WriteFile(filepath.Join(root, "probe"), containertest.Probe(), 0o755))
	return bundle
}

func (r runcBundle) runc(args ...string) string {
	cmd := exec.Command("runc", append([]string{"--root", filepath.Join(r.dir, "state")}, args...)...)
	cmd.Dir = r.dir
	cmd.Stderr = os.Stderr
	return string(testkit.Must(cmd.Output()))
}

// startDelay runs the container, and returns how long it took until the probe read the clock.
func (r runcBundle) startDelay() time.Duration {
	began := time.Now()
	printed := r.runc("run", rand.Text())
	return parsePrintedTime(printed).Sub(began)
}

// BenchmarkFromAcceptingToTheFirstInstruction compares the start of a job, whose image is cached, with runc alone.
func BenchmarkFromAcceptingToTheFirstInstruction(b *testing.B) {
	const samples = 31
	bundle := newRuncBundle(b)
	s := mustServe(b)
	s.runJob(s.Request())

	var delays, runcDelays []time.Duration
	for range samples {
		offer := s.Offer(s.Request("now"))
		accepted := time.Now()
		apitest.Post(b, offer.Href, "json", "status: ACCEPTED")
		delays = append(delays, s.timePrintedBy(offer.Ident).Sub(accepted))
		runcDelays = append(runcDelays, bundle.startDelay())
	}
	apitest.ReportWithBaseline(b, "median-ms", medianMillis(delays), medianMillis(runcDelays))
}

// BenchmarkStartError books 200 jobs, four for each second, and reports how long after its instant each job reads the clock.
func BenchmarkStartError(b *testing.B) {
	const (
		jobCount      = 200
		jobsPerSecond = 4
	)
	bundle := newRuncBundle(b)
	s := mustServe(b, "--cores=200", "--memory=200")
	s.runJob(s.Request())

	firstStart := time.Now().Add(30 * time.Second).Truncate(time.Second)
	startByJob := map[string]time.Time{}
	for i := range jobCount {
		start := firstStart.Add(time.Duration(i/jobsPerSecond) * time.Second)
		offer := s.Book(s.Request("now") + scenario.StartAt(start))
		startByJob[offer.Ident] = start
	}

	// The benchmark makes no calls while the jobs start, so that it does not delay them.
	afterLastStart := firstStart.Add((jobCount/jobsPerSecond + 1) * time.Second)
	time.Sleep(time.Until(afterLastStart))

	var delays, runcDelays []time.Duration
	for ident, start := range startByJob {
		delays = append(delays, s.timePrintedBy(ident).Sub(start))
		runcDelays = append(runcDelays, bundle.startDelay())
	}
	b.ReportMetric(medianMillis(delays), "median-ms")
	apitest.ReportWithBaseline(b, "p99-ms", apitest.Quantile(delays, 0.99), apitest.Quantile(runcDelays, 0.99))
}

// serveWithBookedJobs returns a server that has just been restarted, with jobs that are spread over 50 days from tomorrow.
func serveWithBookedJobs(b *testing.B, jobCount int) *server {
	const spreadMinutes = 50 * 24 * 60
	s := mustServe(b, "--cores=100000", "--memory=400000")
	apitest.RunLoad(jobCount, func(_, i int) {
		start := time.Now().Add(24*time.Hour + time.Duration(i*7%spreadMinutes)*time.Minute)
		request := fmt.Sprintf(apitest.BenchmarkRequests["json"], iso8601.Format(start))

		var response document.Response
		testkit.Check(b, json.Unmarshal(apitest.Post(b, s.url()+"/request", "json", request), &response))
		apitest.Post(b, response.Offers[0].Href, "json", "status: ACCEPTED")
	})
	s.kill()
	return s.start()
}

// timeFirstPage returns how long a server takes to list its first page of jobs.
func timeFirstPage(b *testing.B, s *server) time.Duration {
	const minPageBytes = 10_000
	request := testkit.Must(http.NewRequest(http.MethodGet, s.url()+"/jobs", nil))
	request.Header.Set("Accept", "application/json")

	began := time.Now()
	response, err := http.DefaultClient.Do(request)
	testkit.Check(b, err)
	defer response.Body.Close()
	if size := testkit.Must(io.Copy(io.Discard, response.Body)); size < minPageBytes {
		b.Fatalf("got a page of %d bytes", size)
	}
	return time.Since(began)
}

// BenchmarkTenTimesTheJobs compares a server that has 100,000 booked jobs with one that has 10,000.
func BenchmarkTenTimesTheJobs(b *testing.B) {
	const samples = 500
	large := serveWithBookedJobs(b, 100_000)
	small := serveWithBookedJobs(b, 10_000)

	// The servers take turns, so that other work on the machine slows both alike.
	var largeTimes, smallTimes []time.Duration
	for range samples {
		largeTimes = append(largeTimes, timeFirstPage(b, large))
		smallTimes = append(smallTimes, timeFirstPage(b, small))
	}
	b.Run("list", func(b *testing.B) {
		apitest.ReportWithBaseline(b, "median-ms", medianMillis(largeTimes), medianMillis(smallTimes))
	})

	// RssAnon leaves out the pages of the store's file, which the system can take back.
	b.Run("memory", func(b *testing.B) {
		largeMemory := processMegabytes(large.command.Process.Pid, "RssAnon")
		smallMemory := processMegabytes(small.command.Process.Pid, "RssAnon")
		apitest.ReportWithBaseline(b, "MB", largeMemory, smallMemory)
	})
}

// BenchmarkWorkflow reports the time from step-a's last instruction, on one server, to step-b's first, on another.
func BenchmarkWorkflow(b *testing.B) {
	const minSamples = 11
	first := mustServe(b)
	second := mustServe(b)
	second.runJob(second.Request())

	var delays []time.Duration
	for range max(b.N, minSamples) {
		handover := first.Handover(time.Hour)
		stepB := second.Book(second.StepRequest("step-b", "", handover, "now"))
		stepA := first.Book(first.StepRequest("step-a", stepB.Triggers[0].Spec.Endpoint, handover, "sleep=200ms", "now"))
		startOfB := second.timePrintedBy(stepB.Ident)
		endOfA := first.timePrintedBy(stepA.Ident)
		delays = append(delays, startOfB.Sub(endOfA))
	}
	b.ReportMetric(medianMillis(delays), "median-ms")
	b.ReportMetric(0, "ns/op")
}
