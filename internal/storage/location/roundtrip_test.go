package location_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
)

var quickMover = transfer.Mover{Tries: 3, Pause: time.Millisecond}

func loopbackTransport() http.RoundTripper {
	return outbound.Policy{Loopback: true}.GuardedTransport()
}

// open returns the location of a storage resource. spec has the fields of its spec, as YAML on one line.
func open(storageType, spec string) transfer.Source {
	return openVia(loopbackTransport(), storageType, spec)
}

func openVia(transport http.RoundTripper, storageType, spec string) transfer.Source {
	request := testkit.Request("resources: {storage: {type: " + storageType + ", spec: {" + spec + "}}}")
	storage := request.Resources.Storage[0]
	storage.Spec.MaxLifetime = storage.Spec.MinLifetime // An offer would have set this.
	return testkit.Must(location.Opener{Transport: transport}.Open(storage, nil))
}

// upload stores a tree in a location, which must be a transfer.Sink.
func upload(t *testing.T, destination transfer.Source, tree testkit.Tree) ([]transfer.Stored, error) {
	root := testkit.Must(os.OpenRoot(tree.Write(t)))
	defer root.Close()

	var files []transfer.File
	testkit.Check(t, transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		file, _ := transfer.FileFromInfo(name, info)
		files = append(files, file)
		return nil
	}))

	sink := destination.(transfer.Sink)
	testkit.Check(t, sink.Create(t.Context()))
	return quickMover.Upload(t.Context(), root, files, sink)
}

// download fetches everything in a location to a new folder, and returns the path of that folder.
func download(t *testing.T, source transfer.Source) (string, error) {
	root := testkit.Must(os.OpenRoot(t.TempDir()))
	defer root.Close()

	files, err := quickMover.List(t.Context(), source)
	if err != nil {
		return "", err
	}
	if err := quickMover.Download(t.Context(), source, files, transfer.Folder{Root: root}); err != nil {
		return "", err
	}
	return root.Name(), nil
}

func expectContent(t *testing.T, source transfer.Source, want testkit.Tree) {
	t.Helper()
	dir, err := download(t, source)
	testkit.Check(t, err)
	want.Expect(t, dir)
}

// expectError checks that the message of an error contains some text.
func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want an error that says %q", err, want)
	}
}

const cutAfterBytes = 100_000

// cuttingTransport breaks off the first upload and the first download that are longer than cutAfterBytes.
type cuttingTransport struct {
	http.RoundTripper
	cutUpload   sync.Once
	cutDownload sync.Once
	// resumed is set when a request asks for the rest of the download that was cut.
	resumed atomic.Bool
}

func (c *cuttingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.ContentLength > cutAfterBytes {
		c.cutUpload.Do(func() {
			r.Body = cutBody(r.Body)
			r.GetBody = nil
		})
	}
	if r.Header.Get("Range") == fmt.Sprintf("bytes=%d-", cutAfterBytes) {
		c.resumed.Store(true)
	}

	response, err := c.RoundTripper.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if r.Method == http.MethodGet && response.ContentLength > cutAfterBytes {
		c.cutDownload.Do(func() { response.Body = cutBody(response.Body) })
	}
	return response, nil
}

func cutBody(body io.ReadCloser) io.ReadCloser {
	failure := iotest.ErrReader(errors.New("the connection was cut"))
	return struct {
		io.Reader
		io.Closer
	}{
		Reader: io.MultiReader(io.LimitReader(body, cutAfterBytes), failure),
		Closer: body,
	}
}

// checkRoundTrip checks what every writable type of storage must do. It uploads testkit.AwkwardTree over a connection that
// breaks, and expects to download want.
func checkRoundTrip(t *testing.T, storageType, spec string, want testkit.Tree) {
	t.Helper()
	transport := &cuttingTransport{RoundTripper: loopbackTransport()}
	storage := openVia(transport, storageType, spec)
	if _, err := storage.List(t.Context()); !errors.Is(err, transfer.ErrMissing) {
		t.Errorf("before anything is stored: got %v, want it missing", err)
	}
	testkit.Must(storage.CheckAccess(t.Context()))

	stored, err := upload(t, storage, testkit.AwkwardTree())
	testkit.Check(t, err)
	testkit.Equal(t, "the number of files stored", len(stored), len(want.Files()))

	expectContent(t, storage, want)
	if !transport.resumed.Load() {
		t.Error("the download that was cut was not resumed")
	}

	// An agent stores the same files again after a restart.
	if _, err := upload(t, storage, testkit.AwkwardTree()); err != nil {
		t.Errorf("storing the same again: %v", err)
	}
}
