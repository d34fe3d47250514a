package e2e

import (
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// measureStaging runs a job with inputs. It returns how long the job's step "staging" took, and its agent's peak memory.
func measureStaging(s *server, resources string) (took time.Duration, peakMegabytes float64) {
	door := apitest.NewBarrier(s.T)
	offer := s.Book(s.Request(door.Step) + resources)
	door.WaitForArrival(s.T)
	peakMegabytes = processMegabytes(containertest.AgentOf(s.T, s.tasks(), offer.Ident), "VmHWM")
	door.Open()

	history := s.WaitForEnd(offer.Ident).History
	staging := slices.IndexFunc(history, func(event document.Event) bool { return event.Step == document.StepStaging })
	return history[staging+1].Time.Sub(history[staging].Time), peakMegabytes
}

// measureCurl returns how long curl takes to download a URL into a folder. It removes the copy again.
func measureCurl(b *testing.B, url, dir string) time.Duration {
	output := filepath.Join(dir, "copy")
	began := time.Now()
	testkit.Check(b, exec.Command("curl", "--silent", "--fail", "--noproxy", "*", "--output", output, url).Run())
	took := time.Since(began)
	testkit.Check(b, os.Remove(output))
	return took
}

// BenchmarkStagingALargeFile has a real job's agent, and then curl, fetch 2 GiB from the same server to the same disk.
func BenchmarkStagingALargeFile(b *testing.B) {
	const (
		fileMebibytes = 2048
		samples       = 3
	)
	testkit.NeedPrograms(b, "the benchmark against curl", "curl")
	s := mustServe(b)

	dir := b.TempDir()
	file := testkit.Must(os.Create(filepath.Join(dir, "large")))
	md5Hash := md5.New()
	sha256Hash := sha256.New()
	testkit.Must(io.CopyN(io.MultiWriter(file, md5Hash, sha256Hash), rand.Reader, fileMebibytes*mebibyte))
	testkit.Check(b, file.Sync())
	testkit.Check(b, file.Close())
	site := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer site.Close()
	url := site.URL + "/large"

	specs := map[string]string{
		"size-only": "url: " + url,
		"sha256":    fmt.Sprintf("url: %s, checksum: %x", url, sha256Hash.Sum(nil)),
		"md5":       fmt.Sprintf("url: %s, checksum: %x", url, md5Hash.Sum(nil)),
	}
	for name, spec := range specs {
		b.Run(name, func(b *testing.B) {
			var agentTimes, curlTimes []time.Duration
			var peakMegabytes float64
			for b.Loop() {
				for range samples {
					took, megabytes := measureStaging(s, scenario.MountedStorage("r", "http", spec))
					agentTimes = append(agentTimes, took)
					peakMegabytes = max(peakMegabytes, megabytes)
					curlTimes = append(curlTimes, measureCurl(b, url, dir))
				}
			}

			agentSeconds := medianMillis(agentTimes) / 1000
			b.ReportMetric(fileMebibytes/agentSeconds, "MiB/s")
			b.ReportMetric(100*medianMillis(curlTimes)/medianMillis(agentTimes), "%-of-curl")
			b.ReportMetric(peakMegabytes, "agent-MB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkAFileOver5GiB has one job write such a file to the planner's VOSpace, and another job read it.
func BenchmarkAFileOver5GiB(b *testing.B) {
	s := mustServe(b)
	for b.Loop() {
		writer := s.Book(s.Request("fill=/data/huge:5200", "tree=/data") + scenario.SavedStorage("size: 6"))
		s.WaitForEnd(writer.Ident)

		input := scenario.MountedStorage("r", "persistent-storage", "path: "+writer.Resources.Storage[0].Spec.Path)
		reader := s.runJob(s.Request("tree=/data") + input)
		scenario.ExpectCompleted(b, reader)
		testkit.Equal(b, "the file's size and checksum", s.Logs(reader.Ident), s.Logs(writer.Ident))
		s.Do(http.MethodDelete, writer.Job, "")
	}
}
