package notebookproxy_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/model/document"
)

// fakeJupyter keeps the cookies of the last call.
type fakeJupyter struct{ cookies []*http.Cookie }

func (j *fakeJupyter) RoundTrip(r *http.Request) (*http.Response, error) {
	j.cookies = r.Cookies()
	return httptest.NewRecorder().Result(), nil
}

func TestANotebookNeverGetsThePortalsCookie(t *testing.T) {
	var jupyter fakeJupyter
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://127.0.0.1:8888/lab", nil)
	r.Header["Cookie"] = []string{document.CookiePrefix + "a=1; _xsrf=2", "__Host-" + document.CookiePrefix + "b=3"}

	notebookproxy.AgentHandler("host", &jupyter).ServeHTTP(httptest.NewRecorder(), r)
	if len(jupyter.cookies) != 1 || jupyter.cookies[0].String() != "_xsrf=2" {
		t.Errorf("got the cookies %v, want only _xsrf=2", jupyter.cookies)
	}
}
