package outbound_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAProxyDoesNotReadPastABodyThatItsServerHasClosed(t *testing.T) {
	const question = "Action=ListStackResources"
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }))
	defer echo.Close()
	proxy := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(echo.URL)))

	closedAtItsEnd := io.MultiReader(strings.NewReader(question), iotest.ErrReader(http.ErrBodyReadAfterClose))
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", closedAtItsEnd)
	r.ContentLength = int64(len(question))
	reply := httptest.NewRecorder()
	outbound.WrapReverseProxy(proxy).ServeHTTP(reply, r)

	if reply.Code != http.StatusOK || reply.Body.String() != question {
		t.Errorf("got %d %q, want %q", reply.Code, reply.Body, question)
	}
}
