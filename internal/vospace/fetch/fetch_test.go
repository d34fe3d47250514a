package fetch_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/blob/memblob"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/vospace/fetch"
	"github.com/execplan/execplan/internal/vospace/tree"
)

var user = tree.User{Owner: "local", Quota: 1 << 20}

func newSpace() *tree.Space {
	return &tree.Space{Store: &memstore.Store{}, Blobs: &memblob.Blobs{}, Clock: time.Now}
}

func newSource(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	source := httptest.NewServer(handler)
	t.Cleanup(source.Close)
	return source
}

// serve starts a fetcher with its worker, as a planner does when it starts.
func serve(t *testing.T, space *tree.Space, source *httptest.Server) (fetcher *fetch.Fetcher, stop func()) {
	log := slog.New(slog.DiscardHandler)
	fetcher = fetch.New(space, source.Client().Transport, log)
	worker := background.Worker{Log: log, Queues: []*background.Queue{fetcher.Queue}}

	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	group.Go(func() { worker.Serve(ctx) })
	stop = func() {
		cancel()
		group.Wait()
	}
	t.Cleanup(stop)
	return fetcher, stop
}

func submit(t *testing.T, space *tree.Space, source string) tree.Transfer {
	request := tree.Request{Kind: tree.Upload, Target: vos.Path{"local", "file"}, Source: source}
	return testkit.Must(space.Submit(t.Context(), user, request, true))
}

func waitUntilIdle(t *testing.T, fetcher *fetch.Fetcher) {
	testkit.Eventually(t, "no task is left", func() bool { return len(testkit.Must(fetcher.Queue.Tasks(t.Context()))) == 0 })
}

func TestAFetchThatARestartInterruptsBeginsAgainByItself(t *testing.T) {
	var calls atomic.Int64
	source := newSource(t, func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			<-r.Context().Done()
			return
		}
		_, _ = io.WriteString(w, "bytes")
	})
	space := newSpace()
	upload := submit(t, space, source.URL)

	fetcher, stop := serve(t, space, source)
	testkit.Equal(t, "whether the fetch has ended", fetcher.Start(t.Context(), upload), false)
	testkit.Eventually(t, "the source is called", func() bool { return calls.Load() == 1 })
	stop()

	fetcher, _ = serve(t, space, source)
	waitUntilIdle(t, fetcher)
	node := testkit.Must(space.Stat(t.Context(), user, upload.Target))
	testkit.Equal(t, "the file's size", node.Size, 5)
	testkit.Equal(t, "the phase", testkit.Must(space.LoadTransfer(t.Context(), upload.ID)).Phase, tree.Completed)
}

func TestAFailedDownloadEndsItsTransferAndIsNotRepeated(t *testing.T) {
	var calls atomic.Int64
	source := newSource(t, func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		http.NotFound(w, r)
	})
	space := newSpace()
	upload := submit(t, space, source.URL)

	fetcher, _ := serve(t, space, source)
	fetcher.Start(t.Context(), upload)
	fetcher.Start(t.Context(), upload)
	waitUntilIdle(t, fetcher)

	upload = testkit.Must(space.LoadTransfer(t.Context(), upload.ID))
	if upload.Phase != tree.Failed {
		t.Fatalf("the transfer is %s, want %s", upload.Phase, tree.Failed)
	}
	testkit.Equal(t, "the fault", upload.Fault.Name, vos.TransferFailed)
	testkit.Equal(t, "the calls of the source", calls.Load(), 1)
	testkit.Equal(t, "the bytes that are charged", testkit.Must(space.Used(t.Context(), user.Owner)), 0)
}

func TestAFetchPastTheLimitHasNoTaskUntilASlotIsFree(t *testing.T) {
	const limit = 32
	answer := make(chan struct{})
	source := newSource(t, func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-answer:
		case <-r.Context().Done():
		}
	})
	space := newSpace()
	fetcher, _ := serve(t, space, source)

	// Start does not wait for a caller that has gone.
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	var last tree.Transfer
	for i := range limit + 1 {
		request := tree.Request{Kind: tree.Upload, Target: vos.Path{"local", fmt.Sprint("file-", i)}, Source: source.URL}
		last = testkit.Must(space.Submit(t.Context(), user, request, true))
		fetcher.Start(gone, last)
	}
	testkit.Equal(t, "the number of tasks", len(testkit.Must(fetcher.Queue.Tasks(t.Context()))), limit)

	close(answer)
	waitUntilIdle(t, fetcher)
	testkit.Eventually(t, "the last fetch has ended", func() bool { return fetcher.Start(t.Context(), last) })
	testkit.Equal(t, "the last fetch's phase", testkit.Must(space.LoadTransfer(t.Context(), last.ID)).Phase, tree.Completed)
}
