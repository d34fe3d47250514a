package portal_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/execplan/execplan/internal/portal"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestThePageOfARefusalKeepsTheAPIsRetryAfter(t *testing.T) {
	site := servertest.NewWithFlows(t, servertest.FlowOptions{})
	refuseAll := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "30")
		w.WriteHeader(http.StatusTooManyRequests)
		fmt.Fprint(w, `{"status": 429, "code": "rate-limit", "detail": "too many calls"}`)
	})
	pages := &portal.Portal{API: site.API.Server, Routes: refuseAll, Log: site.API.Server.Log}

	reply := httptest.NewRecorder()
	pages.Handler().ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "http://localhost/portal/jobs", nil))
	testkit.Equal(t, "status", reply.Code, http.StatusTooManyRequests)
	testkit.Equal(t, "Retry-After", reply.Header().Get("Retry-After"), "30")
}
