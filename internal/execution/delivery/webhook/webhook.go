// Package webhook sends the messages of callouts over HTTP, with the headers of Standard Webhooks.
package webhook

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/model/document"
)

// Sender sends messages. It follows no redirect: that would take a callout's headers to an address that its owner never named.
type Sender struct {
	// Via is the guarded transport.
	Via http.RoundTripper
}

// Send makes one try. What the receiver says is never kept, beyond its status.
func (s Sender) Send(ctx context.Context, m callout.Message) callout.Result {
	ctx, cancel := context.WithTimeout(ctx, callout.Timeout-m.Spent)
	defer cancel()
	request, err := newRequest(ctx, m)
	if err != nil {
		return callout.Result{Verdict: callout.Hopeless, Error: err.Error()}
	}
	response, err := s.Via.RoundTrip(request)
	switch forbidden, isForbidden := errors.AsType[*outbound.ForbiddenError](err); {
	case isForbidden: // the host may also have an address that is allowed, and down just now
		return callout.Result{Verdict: callout.Refused, Error: forbidden.Error()}
	case errors.Is(err, context.DeadlineExceeded):
		return callout.Result{Verdict: callout.Unheard, Error: "no answer within " + callout.Timeout.String()}
	case err != nil:
		return callout.Result{Verdict: callout.Unheard, Error: err.Error()}
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // so that the connection can be used again
	return resultOf(response)
}

func newRequest(ctx context.Context, m callout.Message) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, m.Method, m.Endpoint, bytes.NewReader(m.Body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "execplan")
	for name, value := range m.Headers {
		request.Header.Set(name, value)
	}
	now := time.Now()
	request.Header.Set("Content-Type", document.MediaTypes[m.ContentType])
	request.Header.Set(standardwebhooks.HeaderWebhookID, m.ID)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if m.Secret == "" {
		return request, nil
	}
	signer, err := standardwebhooks.NewWebhook(m.Secret)
	if err != nil {
		return nil, err
	}
	signature, err := signer.Sign(m.ID, now, m.Body)
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	return request, err
}

// notYet are the statuses below 500 that mean "later". A trigger says 409 until its offer is accepted.
var notYet = []int{http.StatusRequestTimeout, http.StatusConflict, http.StatusTooEarly, http.StatusTooManyRequests}

func resultOf(response *http.Response) callout.Result {
	status := response.StatusCode
	result := callout.Result{Verdict: callout.Refused, Error: "answered " + strconv.Itoa(status) + " " + http.StatusText(status), RetryAfter: retryAfter(response)}
	switch {
	case status/100 == 2:
		return callout.Result{Verdict: callout.Delivered}
	case status/100 == 3:
		result.Error += ", and redirects are not followed"
	case status == http.StatusGone:
		result.Verdict = callout.Hopeless
	case status >= http.StatusInternalServerError, slices.Contains(notYet, status):
		result.Verdict = callout.Unheard
	}
	return result
}

func retryAfter(response *http.Response) time.Duration {
	text, longest := response.Header.Get("Retry-After"), 2*callout.Patience
	if seconds, err := strconv.ParseUint(text, 10, 64); err == nil {
		return time.Duration(min(seconds, uint64(longest/time.Second))) * time.Second
	}
	if at, err := http.ParseTime(text); err == nil {
		return min(max(time.Until(at), 0), longest)
	}
	return 0
}
