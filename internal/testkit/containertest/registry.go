package containertest

import (
	"context"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

const probePackage = "github.com/execplan/execplan/internal/testkit/probe"

// Registry is a real image registry on loopback, which a test can make fail in several ways.
type Registry struct {
	// Host is the registry's address, with the port.
	Host string
	// BlobReads counts the downloads of images' layers and of images' configuration files.
	BlobReads atomic.Int64
	// Down makes every call fail.
	Down atomic.Bool
	// Private makes every call need the user name "vera" and apitest.Password.
	Private atomic.Bool
	// HangOn makes the registry send one byte and then hang, for each call whose path contains this text.
	HangOn atomic.Pointer[string]

	images http.Handler
}

// NewRegistry starts an empty registry.
func NewRegistry(t testing.TB) *Registry {
	r := &Registry{images: goimage.Registry()}
	server := httptest.NewServer(http.HandlerFunc(r.serve))
	t.Cleanup(server.Close)
	r.Host = server.Listener.Addr().String()
	return r
}

func (r *Registry) serve(w http.ResponseWriter, request *http.Request) {
	if r.Down.Load() {
		// Clients do not retry this status, which keeps tests quick.
		http.Error(w, "down", http.StatusNotImplemented)
		return
	}

	if r.Private.Load() && request.Header.Get("Authorization") != apitest.BasicAuth("vera", apitest.Password) {
		w.Header().Set("WWW-Authenticate", `Basic realm="registry"`)
		http.Error(w, "denied", http.StatusUnauthorized)
		return
	}

	hangOn := r.HangOn.Load()
	if hangOn != nil && strings.Contains(request.URL.Path, *hangOn) {
		_, _ = w.Write([]byte{0})
		_ = http.NewResponseController(w).Flush()
		<-request.Context().Done()
		return
	}

	if request.Method == http.MethodGet && strings.Contains(request.URL.Path, "/blobs/") {
		r.BlobReads.Add(1)
	}
	r.images.ServeHTTP(w, request)
}

// Push makes an image, stores it under a name such as "tool:1", and returns its full reference.
func (r *Registry) Push(t testing.TB, name string, config v1.Config, layers ...v1.Layer) string {
	t.Helper()
	image, err := goimage.Image(config, layers...)
	testkit.Check(t, err)
	return r.PushImage(t, name, image)
}

// PushImage is like Push, for an image that is already made.
func (r *Registry) PushImage(t testing.TB, name string, image v1.Image) string {
	t.Helper()
	reference := r.Host + "/" + name
	testkit.Check(t, goimage.Push(t.Context(), reference, image))
	return reference
}

// PushProbe stores an image whose entrypoint is the probe, and returns its reference.
func (r *Registry) PushProbe(t testing.TB) string {
	t.Helper()
	return r.Push(t, "probe:1", v1.Config{Entrypoint: []string{"/probe"}}, ProbeLayer())
}

// Probe returns the program of package testkit/probe, compiled for Linux. Only the first call compiles it.
var Probe = sync.OnceValue(func() []byte {
	return testkit.Must(goimage.Compile(context.Background(), probePackage, runtime.GOARCH))
})

// ProbeLayer returns an image layer that has the probe at /probe.
var ProbeLayer = sync.OnceValue(func() v1.Layer {
	return testkit.Must(goimage.Layer(goimage.File("probe", Probe())))
})
