package e2e

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// stagingOf runs a job with inputs. It returns the time from its step "staging" to "ready", and its agent's peak memory.
func (s *server) stagingOf(resources string) (took time.Duration, megabytes float64) {
	door := apitest.NewDoor(s.T)
	o := s.Book(s.Request(door.Step) + resources)
	door.Await(s.T)
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", containertest.AgentOf(s.T, s.tasks(), o.Ident))))
	kib := testkit.Must(strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64))
	door.Open()
	history := s.Ended(o.Ident).History
	i := slices.IndexFunc(history, func(e document.Event) bool { return e.Step == document.StepStaging })
	return history[i+1].Time.Sub(history[i].Time), kib * 1024 / 1e6
}

// BenchmarkStagingALargeFile has a real job's agent, and then curl, fetch 2 GiB from one server to one disk.
func BenchmarkStagingALargeFile(b *testing.B) {
	s, dir := mustServe(b), b.TempDir()
	file, weak, strong := testkit.Must(os.Create(filepath.Join(dir, "large"))), md5.New(), sha256.New()
	testkit.Must(io.CopyN(io.MultiWriter(file, weak, strong), rand.Reader, 2<<30))
	testkit.Check(b, errors.Join(file.Sync(), file.Close()))
	files := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer files.Close()

	for name, sum := range map[string]string{"size-only": "", "sha256": fmt.Sprintf(", checksum: %x", strong.Sum(nil)), "md5": fmt.Sprintf(", checksum: %x", weak.Sum(nil))} {
		b.Run(name, func(b *testing.B) {
			var ours, curls []time.Duration
			var peak float64
			for b.Loop() {
				for range 3 {
					took, megabytes := s.stagingOf(scenario.Mounted("r", "http", "url: "+files.URL+"/large"+sum))
					began := time.Now()
					testkit.Check(b, exec.Command("curl", "--silent", "--fail", "--noproxy", "*", "--output", filepath.Join(dir, "copy"), files.URL+"/large").Run())
					ours, curls, peak = append(ours, took), append(curls, time.Since(began)), max(peak, megabytes)
					testkit.Check(b, os.Remove(filepath.Join(dir, "copy")))
				}
			}
			b.ReportMetric(2048e3/apitest.Quantile(ours, 0.5), "MiB/s")
			b.ReportMetric(100*apitest.Quantile(curls, 0.5)/apitest.Quantile(ours, 0.5), "%-of-curl")
			b.ReportMetric(peak, "agent-MB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkAFileOver5GiB has one job write it to the planner's VOSpace, and another read it.
func BenchmarkAFileOver5GiB(b *testing.B) {
	s := mustServe(b)
	for b.Loop() {
		writer := s.Book(s.Request("fill=/data/huge:5200", "tree=/data") + scenario.Saved("size: 6"))
		s.Ended(writer.Ident)
		reader := s.Ended(s.Book(s.Request("tree=/data") + scenario.Mounted("r", "persistent-storage", "path: "+writer.Resources.Storage[0].Spec.Path)).Ident)
		if got, want := s.Logs(reader.Ident), s.Logs(writer.Ident); got != want || reader.Status != document.Completed {
			b.Fatalf("got %q (%+v), want %q", got, reader.Reason, want)
		}
		s.Do(http.MethodDelete, writer.Job, "")
	}
}
