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
	"github.com/google/go-containerregistry/pkg/v1/partial"

	"github.com/execplan/execplan/internal/compute/image/goimage"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// PushJupyter stores an image with a real JupyterLab, nbconvert and matplotlib, and returns its reference.
func (r *Registry) PushJupyter(t testing.TB) string {
	t.Helper()
	layer := testkit.NeedTool(t, "the suite of notebooks", "python3 with venv", "jupyter/layer.tgz")
	return r.Push(t, "jupyter:1", v1.Config{User: "1000", Env: []string{"PATH=/opt/jupyter/bin", "HOME=/home/jovyan"}}, testkit.Must(partial.CompressedToLayer(packedLayer{layer, sumOf(t, "cat", layer), sumOf(t, "zcat", layer)})))
}

// Registry is a real registry on loopback.
type Registry struct {
	Host string
	// BlobReads counts the downloads of layers and configurations.
	BlobReads atomic.Int64
	// Down makes every call fail.
	Down atomic.Bool
	// Private makes every call need the name vera, and Password.
	Private atomic.Bool
	// HangOn makes the calls whose path has this text send one byte, and no more.
	HangOn atomic.Pointer[string]
}

// NewRegistry starts an empty registry.
func NewRegistry(t testing.TB) *Registry {
	r, registry := &Registry{}, goimage.Registry()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if r.Down.Load() {
			http.Error(w, "down", http.StatusNotImplemented) // a failure that clients do not retry, to keep tests quick
			return
		}
		if r.Private.Load() && request.Header.Get("Authorization") != apitest.Basic("vera", apitest.Password) {
			w.Header().Set("WWW-Authenticate", `Basic realm="registry"`)
			http.Error(w, "denied", http.StatusUnauthorized)
			return
		}
		if text := r.HangOn.Load(); text != nil && strings.Contains(request.URL.Path, *text) {
			_, _ = w.Write([]byte{0})
			_ = http.NewResponseController(w).Flush()
			<-request.Context().Done()
			return
		}
		if request.Method == http.MethodGet && strings.Contains(request.URL.Path, "/blobs/") {
			r.BlobReads.Add(1)
		}
		registry.ServeHTTP(w, request)
	}))
	t.Cleanup(server.Close)
	r.Host = server.Listener.Addr().String()
	return r
}

// Push stores an image under a name such as "tool:1", and returns its whole reference.
func (r *Registry) Push(t testing.TB, name string, config v1.Config, layers ...v1.Layer) string {
	t.Helper()
	return r.PushImage(t, name, testkit.Must(goimage.Image(config, layers...)))
}

// PushImage is Push for an image that is already made.
func (r *Registry) PushImage(t testing.TB, name string, image v1.Image) string {
	t.Helper()
	testkit.Check(t, goimage.Push(t.Context(), r.Host+"/"+name, image))
	return r.Host + "/" + name
}

// PushProbe stores an image whose entrypoint is the probe, and returns its reference.
func (r *Registry) PushProbe(t testing.TB) string {
	t.Helper()
	return r.Push(t, "probe:1", v1.Config{Entrypoint: []string{"/probe"}}, ProbeLayer())
}

// Probe is the program of package probe.
var Probe = sync.OnceValue(func() []byte {
	return testkit.Must(goimage.Compile(context.Background(), "github.com/execplan/execplan/internal/testkit/probe", runtime.GOARCH))
})

// ProbeLayer holds it, as /probe.
var ProbeLayer = sync.OnceValue(func() v1.Layer { return testkit.Must(goimage.Layer(goimage.File("probe", Probe()))) })
