package federation_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/testkit"
)

func TestARelayedRefusalKeepsItsRetryAfter(t *testing.T) {
	const tooFast = `{"status": 429, "code": "rate-limit", "detail": "too many calls"}`
	upstream := newUpstream(t, "up", 1)
	gateway := newGateway(t, "federation: {upstreams: [%s]}", upstream.URL)
	offer := gateway.Book(anyJob)
	inTwoMinutes := gateway.Sandbox.Now().Add(2 * time.Minute).Format(http.TimeFormat)

	cases := []struct {
		name       string
		status     int
		body       string
		retryAfter string
		want       string
	}{
		{"a planner's rate limit", http.StatusTooManyRequests, tooFast, "30", "429 30"},
		{"a date", http.StatusTooManyRequests, tooFast, inTwoMinutes, "429 120"},
		{"no header", http.StatusTooManyRequests, tooFast, "", "429 1"},
		{"a header that is nonsense", http.StatusTooManyRequests, tooFast, "-5", "429 1"},
		{"a pause of years", http.StatusTooManyRequests, tooFast, "18446744073709551615", "429 86400"},
		{"a proxy's rate limit", http.StatusTooManyRequests, "slow down", "7", "503 7"},
		{"an outage", http.StatusServiceUnavailable, `{"code": "unavailable", "detail": "busy"}`, "45", "503 45"},
	}
	calls := []struct{ method, url, body string }{
		{http.MethodGet, offer.Href, ""},
		{http.MethodPost, offer.Href, "status: ACCEPTED"},
		{http.MethodGet, offer.Job, ""},
		{http.MethodPost, offer.Job, "status: CANCELLED"},
		{http.MethodPost, offer.Job + "/phase", "PHASE=ABORT"},
		{http.MethodGet, offer.Job + "/logs", ""},
		{http.MethodGet, offer.Job + "/results", ""},
	}
	for _, tc := range cases {
		upstream.Front.SetHandler(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", tc.retryAfter)
			w.WriteHeader(tc.status)
			fmt.Fprint(w, tc.body)
		})
		for _, call := range calls {
			reply := gateway.Do(call.method, call.url, call.body)
			got := fmt.Sprint(reply.Status, " ", reply.Header.Get("Retry-After"))
			testkit.Equal(t, fmt.Sprintf("status and Retry-After of %s %s after %s", call.method, call.url, tc.name), got, tc.want)
		}
	}
}
