package pipe_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// locationAt returns the YAML of a location in the VOSpace of a site.
func locationAt(site *servertest.FlowSite, path string) string {
	return fmt.Sprintf("{endpoint: %q, path: %q}", site.URL+"/vospace", path)
}

// chunkNames returns the last part of each URI.
func chunkNames(uris []string) []string {
	var names []string
	for _, uri := range uris {
		names = append(names, testkit.Must(vos.Parse(uri)).Name())
	}
	return names
}

func lostChunks(site *servertest.FlowSite, pipe flowdoc.Pipe) []string {
	return apitest.Expect[flowdoc.Pipe](site.Caller, http.StatusOK, http.MethodGet, pipe.Href, "").Lost
}

// expectReply checks the status of a reply, and that its body has each of the texts.
func expectReply(t *testing.T, reply apitest.Reply, status int, texts ...string) {
	t.Helper()
	if reply.Status != status {
		t.Errorf("got %d %s, want %d", reply.Status, reply.Body, status)
	}
	for _, text := range texts {
		if !strings.Contains(reply.Body, text) {
			t.Errorf("got %d %s, want it to contain %q", reply.Status, reply.Body, text)
		}
	}
}

func expectFile(t *testing.T, site *servertest.FlowSite, path, want string) {
	t.Helper()
	got, _ := site.ReadFile(path)
	testkit.Equal(t, "the content of "+path, got, want)
}

// stallUploads makes a site hold each upload of a file's bytes until release is called, and then fail it.
// Uploads that begin after that are served. held counts the uploads that were held.
func stallUploads(t *testing.T, site *servertest.FlowSite) (held *atomic.Int32, release func()) {
	held = new(atomic.Int32)
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)

	site.Front.SetHandler(func(w http.ResponseWriter, r *http.Request) {
		isUpload := r.Method == http.MethodPut && !strings.Contains(r.URL.Path, "/nodes/")
		if !isUpload || isClosed(released) {
			site.Handler.ServeHTTP(w, r)
			return
		}

		held.Add(1)
		select {
		case <-released:
		case <-r.Context().Done():
		}
		http.Error(w, "too late", http.StatusServiceUnavailable)
	})
	return held, release
}

func isClosed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}
