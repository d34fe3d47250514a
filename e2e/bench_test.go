package e2e

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/opencontainers/runtime-spec/specs-go"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
)

// megabytes reads one of the sizes that Linux tells of the server.
func (s *server) megabytes(field string) float64 {
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.command.Process.Pid)))
	return testkit.Must(strconv.ParseFloat(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]), 64)) * 1024 / 1e6
}

// BenchmarkIdleServer reports the resident memory of a server that has run one job and then rested.
func BenchmarkIdleServer(b *testing.B) {
	s := mustServe(b)
	s.Ended(s.Book(s.Request()).Ident)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	b.ReportMetric(s.megabytes("VmRSS"), "resident-MB")
	b.ReportMetric(0, "ns/op")
}

// bareRunc returns a function that runs the probe with runc itself, and tells how long it took to read the clock.
func bareRunc(b *testing.B) func() time.Duration {
	testkit.NeedRoot(b, "the benchmark against runc")
	testkit.NeedPrograms(b, "the benchmark against runc", "runc")
	bundle := b.TempDir()
	runc := func(args ...string) []byte {
		cmd := exec.Command("runc", append([]string{"--root", filepath.Join(bundle, "state")}, args...)...)
		cmd.Dir, cmd.Stderr = bundle, os.Stderr
		return testkit.Must(cmd.Output())
	}
	runc("spec")
	var spec specs.Spec
	file := filepath.Join(bundle, "config.json")
	testkit.Check(b, errors.Join(disk.ReadJSON(file, &spec), os.Mkdir(filepath.Join(bundle, "rootfs"), 0o755)))
	spec.Process.Terminal, spec.Process.Args = false, []string{"/probe", "now"}
	testkit.Check(b, errors.Join(disk.WriteJSON(file, spec), os.WriteFile(filepath.Join(bundle, "rootfs", "probe"), containertest.Probe(), 0o755)))
	return func() time.Duration {
		began := time.Now()
		return readClock(string(runc("run", rand.Text()))).Sub(began)
	}
}

// BenchmarkFromAcceptingToTheFirstInstruction has the image cached.
func BenchmarkFromAcceptingToTheFirstInstruction(b *testing.B) {
	s, bare := mustServe(b), bareRunc(b)
	s.Ended(s.Book(s.Request()).Ident)
	var ours, theirs []time.Duration
	for range 31 {
		o, at := s.Offer(s.Request("now")), time.Now()
		apitest.Post(b, o.Href, "json", "status: ACCEPTED")
		ours, theirs = append(ours, s.clockOf(o.Ident).Sub(at)), append(theirs, bare())
	}
	apitest.Beside(b, "median-ms", apitest.Quantile(ours, 0.5), apitest.Quantile(theirs, 0.5))
}

// BenchmarkStartError books 200 jobs, four for each second, and reports how long after its instant each reads the clock.
func BenchmarkStartError(b *testing.B) {
	s, bare := mustServe(b, "--cores=200", "--memory=200"), bareRunc(b)
	s.Ended(s.Book(s.Request()).Ident)
	first, instants := time.Now().Add(30*time.Second).Truncate(time.Second), map[string]time.Time{}
	for n := range 200 {
		at := first.Add(time.Duration(n/4) * time.Second)
		instants[s.Book(s.Request("now")+"datetime: {start: "+iso8601.Format(at)+"}").Ident] = at
	}
	time.Sleep(time.Until(first.Add(51 * time.Second)))
	var ours, theirs []time.Duration
	for ident, at := range instants {
		ours, theirs = append(ours, s.clockOf(ident).Sub(at)), append(theirs, bare())
	}
	b.ReportMetric(apitest.Quantile(ours, 0.5), "median-ms")
	apitest.Beside(b, "p99-ms", apitest.Quantile(ours, 0.99), apitest.Quantile(theirs, 0.99))
}

// BenchmarkTenTimesTheJobs has a server with 100,000 booked jobs, and one with 10,000 as its baseline. Each is started
// afresh, and they take turns to list their first page. The memory is their own, without the pages of the store's file, which the system can take back.
func BenchmarkTenTimesTheJobs(b *testing.B) {
	var servers [2]*server
	for i, jobs := range []int{100_000, 10_000} {
		s := mustServe(b, "--cores=100000", "--memory=400000")
		apitest.Load(jobs, func(_, n int) {
			var response document.Response
			start := time.Now().Add(time.Duration(24*60+n*7%72_000) * time.Minute)
			testkit.Check(b, json.Unmarshal(apitest.Post(b, s.Caller.URL+"/request", "json", fmt.Sprintf(apitest.Wishes["json"], iso8601.Format(start))), &response))
			apitest.Post(b, response.Offers[0].Href, "json", "status: ACCEPTED")
		})
		s.kill()
		servers[i] = s.start()
	}
	var times [2][]time.Duration
	for n := range 1000 {
		request := testkit.Must(http.NewRequest(http.MethodGet, servers[n%2].Caller.URL+"/jobs", nil))
		request.Header.Set("Accept", "application/json")
		began := time.Now()
		response, err := http.DefaultClient.Do(request)
		testkit.Check(b, err)
		if size := testkit.Must(io.Copy(io.Discard, response.Body)); response.Body.Close() != nil || size < 10_000 {
			b.Fatalf("got a page of %d bytes", size)
		}
		times[n%2] = append(times[n%2], time.Since(began))
	}
	b.Run("list", func(b *testing.B) {
		apitest.Beside(b, "median-ms", apitest.Quantile(times[0], 0.5), apitest.Quantile(times[1], 0.5))
	})
	b.Run("memory", func(b *testing.B) {
		apitest.Beside(b, "MB", servers[0].megabytes("RssAnon"), servers[1].megabytes("RssAnon"))
	})
}

// BenchmarkWorkflow reports the time from step-a's last instruction, on one server, to step-b's first, on another.
func BenchmarkWorkflow(b *testing.B) {
	one, two := mustServe(b), mustServe(b)
	two.Ended(two.Book(two.Request()).Ident)
	var delays []time.Duration
	for range max(b.N, 11) {
		via := one.Handover(time.Hour)
		second := two.Book(two.Step("step-b", "", via, "now"))
		first := one.Book(one.Step("step-a", second.Triggers[0].Spec.Endpoint, via, "sleep=200ms", "now"))
		delays = append(delays, two.clockOf(second.Ident).Sub(one.clockOf(first.Ident)))
	}
	b.ReportMetric(apitest.Quantile(delays, 0.5), "median-ms")
	b.ReportMetric(0, "ns/op")
}

// clockOf waits for a job that prints the time, and returns that.
func (s *server) clockOf(ident string) time.Time {
	s.Ended(ident)
	return readClock(s.Logs(ident))
}

func readClock(printed string) time.Time {
	return testkit.Must(time.Parse(time.RFC3339Nano, strings.TrimSpace(printed)))
}
