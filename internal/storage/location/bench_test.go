package location_test

import (
	"fmt"
	"net/http"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// delayingTransport makes each call take 20 ms longer, as if the server were far away.
type delayingTransport struct {
	http.RoundTripper
}

func (d delayingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(20 * time.Millisecond)
	return d.RoundTripper.RoundTrip(r)
}

// BenchmarkSmallFiles moves 10,000 files of 1 KiB to and from our VOSpace. Its baseline is to move them one by one.
// That would take a quarter of an hour, so the baseline is scaled up from a sample of 200 files.
func BenchmarkSmallFiles(b *testing.B) {
	const (
		count      = 10_000
		sampleSize = 200
		scale      = count / sampleSize
	)
	tree := testkit.Tree{}
	var files []transfer.File
	for i := range count {
		name := strconv.Itoa(i)
		tree[name] = fmt.Sprintf("%1024d", i)
		files = append(files, transfer.File{Name: name, Size: 1024})
	}
	root := testkit.Must(os.OpenRoot(tree.Write(b)))

	for b.Loop() {
		sampleUpload, sampleDownload := timeRoundTrip(b, transfer.Mover{Workers: 1}, root, files[:sampleSize])
		uploadTook, downloadTook := timeRoundTrip(b, transfer.Mover{}, root, files)
		b.ReportMetric(uploadTook.Seconds(), "out-s")
		b.ReportMetric(scale*sampleUpload.Seconds()/uploadTook.Seconds(), "out-times-faster")
		b.ReportMetric(downloadTook.Seconds(), "in-s")
		b.ReportMetric(scale*sampleDownload.Seconds()/downloadTook.Seconds(), "in-times-faster")
	}
	b.ReportMetric(0, "ns/op")
}

// timeRoundTrip uploads files to a new VOSpace and downloads them again.
func timeRoundTrip(b *testing.B, mover transfer.Mover, root *os.Root, files []transfer.File) (uploadTook, downloadTook time.Duration) {
	transport := delayingTransport{RoundTripper: loopbackTransport()}
	space := openVia(transport, "vospace-storage", "path: /local, endpoint: "+servertest.NewWithVOSpace(b, "").Endpoint)

	began := time.Now()
	testkit.Must(mover.Upload(b.Context(), root, files, space.(transfer.Sink)))
	uploadTook = time.Since(began)

	began = time.Now()
	listing := testkit.Must(mover.List(b.Context(), space))
	folder := transfer.Folder{Root: testkit.Must(os.OpenRoot(b.TempDir()))}
	testkit.Check(b, mover.Download(b.Context(), space, listing, folder))
	return uploadTook, time.Since(began)
}
