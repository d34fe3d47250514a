package location_test

import (
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/spacetest"
)

// distant makes each call take 20 ms longer.
type distant struct{ http.RoundTripper }

func (d distant) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(20 * time.Millisecond)
	return d.RoundTripper.RoundTrip(r)
}

// BenchmarkSmallFiles moves 10,000 files of 1 KiB to and from our VOSpace. One by one
// that would take a quarter of an hour, so that baseline is scaled up from 200 of them.
func BenchmarkSmallFiles(b *testing.B) {
	const count, sample = 10_000, 200
	tree, files := testkit.Tree{}, []transfer.File{}
	for i := range count {
		tree[fmt.Sprint(i)] = fmt.Sprintf("%1024d", i)
		files = append(files, transfer.File{Name: fmt.Sprint(i), Size: 1024})
	}
	from := testkit.Must(os.OpenRoot(tree.Write(b)))
	timed := func(mover transfer.Mover, files []transfer.File) (up, down float64) {
		location := open("vospace-storage", "path: /local, endpoint: "+spacetest.New(b, "").Endpoint, distant{outbound.Policy{Loopback: true}.Transport()})
		began := time.Now()
		testkit.Must(mover.Upload(b.Context(), from, files, location.(transfer.Sink)))
		uploaded := time.Now()
		testkit.Check(b, mover.Download(b.Context(), location, testkit.Must(mover.List(b.Context(), location)), transfer.Folder{Root: testkit.Must(os.OpenRoot(b.TempDir()))}))
		scale := float64(count / len(files))
		return uploaded.Sub(began).Seconds() * scale, time.Since(uploaded).Seconds() * scale
	}
	for b.Loop() {
		slowUp, slowDown := timed(transfer.Mover{Workers: 1}, files[:sample])
		up, down := timed(transfer.Mover{}, files)
		b.ReportMetric(up, "out-s")
		b.ReportMetric(slowUp/up, "out-times-faster")
		b.ReportMetric(down, "in-s")
		b.ReportMetric(slowDown/down, "in-times-faster")
	}
	b.ReportMetric(0, "ns/op")
}
