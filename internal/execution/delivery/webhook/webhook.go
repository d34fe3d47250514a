// Package webhook sends the messages of callouts over HTTP, with the headers of Standard Webhooks.
// Standard Webhooks is a public specification. Its headers give each message an ID, a time and a signature.
package webhook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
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

// maxDrainedBytes is how much of a reply is read and thrown away, so that the connection can be used again.
const maxDrainedBytes = 4 << 10

// maxRetryAfter bounds the pause that a receiver may ask for. A message is retried only for callout.RetryPeriod,
// so any pause this long already makes the planner give the message up.
const maxRetryAfter = 2 * callout.RetryPeriod

// temporaryStatuses are the statuses below 500 that mean "try later".
// 409 is among them because a callout may call another job's trigger, which answers 409 until that job's offer is accepted.
var temporaryStatuses = []int{http.StatusRequestTimeout, http.StatusConflict, http.StatusTooEarly, http.StatusTooManyRequests}

// Sender sends messages. It follows no redirect, because that would take a callout's headers to an address that the
// job's owner never named.
type Sender struct {
	// Via is the transport that refuses the addresses which users may not reach.
	Via http.RoundTripper
}

// Send makes one attempt to deliver a message. Of the receiver's reply it keeps only the status and Retry-After.
func (s Sender) Send(ctx context.Context, message callout.Message) callout.Result {
	ctx, cancel := context.WithTimeout(ctx, callout.Timeout-message.Elapsed)
	defer cancel()

	request, err := newRequest(ctx, message)
	if err != nil {
		return callout.Result{Verdict: callout.Undeliverable, Error: err.Error()}
	}
	response, err := s.Via.RoundTrip(request)
	if err != nil {
		return resultOfError(err)
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxDrainedBytes)
	return resultOfResponse(response)
}

func newRequest(ctx context.Context, message callout.Message) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, message.Method, message.Endpoint, bytes.NewReader(message.Body))
	if err != nil {
		return nil, err
	}

	// The user's headers may replace the user agent, but none of the headers that are set after them.
	request.Header.Set("User-Agent", "execplan")
	for name, value := range message.Headers {
		request.Header.Set(name, value)
	}
	now := time.Now()
	request.Header.Set("Content-Type", document.MediaTypes[message.ContentType])
	request.Header.Set(standardwebhooks.HeaderWebhookID, message.ID)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if message.Secret == "" {
		return request, nil
	}

	signer, err := standardwebhooks.NewWebhook(message.Secret)
	if err != nil {
		return nil, fmt.Errorf("read the callout's secret: %w", err)
	}
	signature, err := signer.Sign(message.ID, now, message.Body)
	if err != nil {
		return nil, fmt.Errorf("sign the message: %w", err)
	}
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	return request, nil
}

// resultOfError judges an attempt that got no reply.
func resultOfError(err error) callout.Result {
	if forbidden, isForbidden := errors.AsType[*outbound.ForbiddenError](err); isForbidden {
		// The host has an address that users may not reach. The verdict is Refused, which is retried for a short time,
		// and not Undeliverable. The host may have a second address that is allowed, and that is only down just now.
		return callout.Result{Verdict: callout.Refused, Error: forbidden.Error()}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return callout.Result{Verdict: callout.Unavailable, Error: "no answer within " + callout.Timeout.String()}
	}
	return callout.Result{Verdict: callout.Unavailable, Error: err.Error()}
}

// resultOfResponse judges an attempt by the status of its reply.
func resultOfResponse(response *http.Response) callout.Result {
	status := response.StatusCode
	if status >= http.StatusOK && status < http.StatusMultipleChoices {
		return callout.Result{Verdict: callout.Delivered}
	}

	result := callout.Result{
		Verdict:    callout.Refused,
		Error:      fmt.Sprintf("answered %d %s", status, http.StatusText(status)),
		RetryAfter: retryAfter(response),
	}
	switch {
	case status >= http.StatusMultipleChoices && status < http.StatusBadRequest:
		result.Error += ", and redirects are not followed"
	// In Standard Webhooks, 410 means that the receiver wants no more messages.
	case status == http.StatusGone:
		result.Verdict = callout.Undeliverable
	case status >= http.StatusInternalServerError, slices.Contains(temporaryStatuses, status):
		result.Verdict = callout.Unavailable
	}
	return result
}

// retryAfter returns the pause that a reply asks for, as seconds or as a date. It returns zero if the reply asks for none.
func retryAfter(response *http.Response) time.Duration {
	text := response.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 64); err == nil {
		const maxSeconds = uint64(maxRetryAfter / time.Second)
		return time.Duration(min(seconds, maxSeconds)) * time.Second
	}
	if date, err := http.ParseTime(text); err == nil {
		return min(max(time.Until(date), 0), maxRetryAfter)
	}
	return 0
}
