package localstack

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// eventsPerRun is how many events a function handles before its memory is measured.
const eventsPerRun = 200

// BenchmarkFunctionStart runs each function's real program against a stand-in for Lambda's runtime API.
// It reports the time until the program asks for its first event, and its peak memory after eventsPerRun events.
// In place of DynamoDB there is a server that finds nothing and accepts every write.
func BenchmarkFunctionStart(b *testing.B) {
	dir := b.TempDir()
	settings := testkit.Must(os.ReadFile("execplan.yaml"))
	testkit.Check(b, artifacts.BuildFunctions(b.Context(), dir, runtime.GOARCH, settings))
	table := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	defer table.Close()

	const ident = "aaaabbbbccccddddeeeeffffgg"
	// Each function gets a sample from the folder events. If that is a call of /request, path replaces that route.
	functions := map[string]struct{ sample, path string }{
		"plan":      {sample: "rest-api-plan", path: "/request"},
		"accept":    {sample: "rest-api-plan", path: "/offers/" + ident},
		"jobs":      {sample: "rest-api-list"},
		"uplink":    {sample: "rest-api-plan", path: "/agent/" + ident + "/1/a/log/0"},
		"reconcile": {sample: "stream"},
		"trigger":   {sample: "rest-api-plan", path: "/triggers/" + ident + "/key"},
		"callout":   {sample: "stream"},
		"vospace":   {sample: "sweep"},
		"registry":  {sample: "sweep"},
		"flows":     {sample: "sweep"},
		"portal":    {sample: "rest-api-plan", path: "/portal/plan"},
	}
	for name, function := range functions {
		sample := testkit.Must(os.ReadFile(testkit.RepoPath("events", function.sample+".json")))
		event := strings.ReplaceAll(string(sample), "/request", function.path)

		b.Run(name, func(b *testing.B) {
			var startTimes []time.Duration
			var peakMegabytes float64
			for b.Loop() {
				startTime, megabytes := runFunction(b, filepath.Join(dir, name), table.URL, event)
				startTimes = append(startTimes, startTime)
				peakMegabytes = max(peakMegabytes, megabytes)
			}
			b.ReportMetric(apitest.Quantile(startTimes, 0.5), "start-ms")
			b.ReportMetric(peakMegabytes, "peak-MB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// runtimeAPI stands in for Lambda's runtime API. It hands out the same event eventsPerRun times, and then no more.
type runtimeAPI struct {
	b     *testing.B
	event string
	// requestTimes gets the time of each request for an event.
	requestTimes chan time.Time
}

// finished reports whether the function has handled all its events, which shows when it asks for one more.
func (api runtimeAPI) finished() bool {
	return len(api.requestTimes) > eventsPerRun
}

func (api runtimeAPI) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	if strings.HasSuffix(r.URL.Path, "/error") {
		api.b.Errorf("the function failed: %s", body)
	}
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusAccepted)
		return
	}

	api.requestTimes <- time.Now()
	if api.finished() {
		<-r.Context().Done()
		return
	}
	deadline := time.Now().Add(time.Minute)
	w.Header().Set("Lambda-Runtime-Aws-Request-Id", "1")
	w.Header().Set("Lambda-Runtime-Deadline-Ms", strconv.FormatInt(deadline.UnixMilli(), 10))
	fmt.Fprint(w, api.event)
}

func runFunction(b *testing.B, dir, endpoint, event string) (startTime time.Duration, peakMegabytes float64) {
	api := runtimeAPI{b: b, event: event, requestTimes: make(chan time.Time, eventsPerRun+1)}
	server := httptest.NewServer(api)
	defer server.Close()

	cmd := exec.Command(filepath.Join(dir, "bootstrap"))
	cmd.Env = []string{
		"AWS_LAMBDA_RUNTIME_API=" + server.Listener.Addr().String(),
		"LAMBDA_TASK_ROOT=" + dir,
		"AWS_ENDPOINT_URL=" + endpoint,
		"AWS_REGION=us-east-1",
		"AWS_ACCESS_KEY_ID=test",
		"AWS_SECRET_ACCESS_KEY=test",
		"AWS_EC2_METADATA_DISABLED=true",
		manifest.SelfVariable + "=f",
		manifest.TableVariable + "=t",
		manifest.BucketVariable + "=b",
		manifest.URLVariable + "=https://example.org",
		manifest.WakeVariable + "={}",
		manifest.RunnerVariable + "={}",
		manifest.TaskQueueVariable + "=q",
	}
	began := time.Now()
	testkit.Check(b, cmd.Start())
	defer func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}()

	testkit.Eventually(b, "the function has handled its events", api.finished)
	firstRequest := <-api.requestTimes
	return firstRequest.Sub(began), peakMemoryMegabytes(cmd.Process.Pid)
}

var peakMemoryLine = regexp.MustCompile(`VmHWM:\s*(\d+)`)

func peakMemoryMegabytes(pid int) float64 {
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))
	match := peakMemoryLine.FindStringSubmatch(string(status))
	kib := testkit.Must(strconv.ParseFloat(match[1], 64))
	return kib * 1024 / 1e6
}
