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

// BenchmarkFunctionStart runs each real program against Lambda's runtime API. It reports the
// time until the program asks for its first event, and its peak memory after it has handled
// 200. DynamoDB is a server that has nothing and takes everything.
func BenchmarkFunctionStart(b *testing.B) {
	dir := b.TempDir()
	testkit.Check(b, artifacts.BuildFunctions(b.Context(), dir, runtime.GOARCH, testkit.Must(os.ReadFile("execplan.yaml"))))
	table := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	defer table.Close()

	const ident = "aaaabbbbccccddddeeeeffffgg"
	for name, c := range map[string]struct{ sample, path string }{
		"plan": {"rest-api-plan", "/request"}, "accept": {"rest-api-plan", "/offers/" + ident}, "jobs": {"rest-api-list", ""},
		"uplink": {"rest-api-plan", "/agent/" + ident + "/1/a/log/0"}, "reconcile": {"stream", ""},
		"trigger": {"rest-api-plan", "/triggers/" + ident + "/key"}, "callout": {"stream", ""}, "vospace": {"sweep", ""}, "registry": {"sweep", ""}, "flows": {"sweep", ""}, "portal": {"rest-api-plan", "/portal/plan"},
	} {
		event := strings.ReplaceAll(string(testkit.Must(os.ReadFile(testkit.Checkout("events", c.sample+".json")))), "/request", c.path)
		b.Run(name, func(b *testing.B) {
			var starts []time.Duration
			var peak float64
			for b.Loop() {
				start, megabytes := runFunction(b, filepath.Join(dir, name), table.URL, event)
				starts, peak = append(starts, start), max(peak, megabytes)
			}
			b.ReportMetric(apitest.Quantile(starts, 0.5), "start-ms")
			b.ReportMetric(peak, "peak-MB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func runFunction(b *testing.B, dir, endpoint, event string) (start time.Duration, megabytes float64) {
	const events = 200
	asked := make(chan time.Time, events+1)
	lambda := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if said, _ := io.ReadAll(r.Body); strings.HasSuffix(r.URL.Path, "/error") {
			b.Errorf("the function failed: %s", said)
		}
		if r.Method == http.MethodPost {
			w.WriteHeader(http.StatusAccepted)
		} else if asked <- time.Now(); len(asked) > events {
			<-r.Context().Done()
		} else {
			w.Header().Set("Lambda-Runtime-Aws-Request-Id", "1")
			w.Header().Set("Lambda-Runtime-Deadline-Ms", strconv.FormatInt(time.Now().Add(time.Minute).UnixMilli(), 10))
			fmt.Fprint(w, event)
		}
	}))
	defer lambda.Close()

	cmd := exec.Command(filepath.Join(dir, "bootstrap"))
	cmd.Env = []string{
		"AWS_LAMBDA_RUNTIME_API=" + lambda.Listener.Addr().String(), "LAMBDA_TASK_ROOT=" + dir, "AWS_ENDPOINT_URL=" + endpoint,
		"AWS_REGION=us-east-1", "AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test", "AWS_EC2_METADATA_DISABLED=true",
		manifest.SelfVariable + "=f", manifest.TableVariable + "=t", manifest.BucketVariable + "=b", manifest.URLVariable + "=https://example.org", manifest.WakeVariable + "={}", manifest.RunnerVariable + "={}", manifest.ErrandsVariable + "=q",
	}
	began := time.Now()
	testkit.Check(b, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	testkit.Eventually(b, "the function has handled its events", func() bool { return len(asked) > events })
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)))
	kib := testkit.Must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64))
	return (<-asked).Sub(began), kib * 1024 / 1e6
}
