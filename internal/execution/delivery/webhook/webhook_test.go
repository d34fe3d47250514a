package webhook_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/callout"
	"github.com/execplan/execplan/internal/execution/delivery/webhook"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

var sender = webhook.Sender{Via: outbound.Policy{Loopback: true}.GuardedTransport()}

func messageTo(receiver *apitest.Receiver) callout.Message {
	return callout.Message{
		ID:   "msg_1",
		Call: document.Call{Method: http.MethodPut, Endpoint: receiver.URL, ContentType: document.AsJSON},
		Body: []byte(`{"a":1}`),
	}
}

// expectResult checks a result's verdict, and that its error contains errorText.
func expectResult(t *testing.T, got callout.Result, verdict callout.Verdict, errorText string) {
	t.Helper()
	if got.Verdict != verdict || !strings.Contains(got.Error, errorText) {
		t.Errorf("got %+v, want the verdict %d with %q in its error", got, verdict, errorText)
	}
}

func TestAMessageCarriesItsHeadersAndSignature(t *testing.T) {
	receiver := apitest.NewReceiver(t)
	key := []byte("sixteen or more bytes")
	message := messageTo(receiver)
	message.Headers = map[string]string{"authorization": "Bearer x"}
	message.Secret = "whsec_" + base64.StdEncoding.EncodeToString(key)

	expectResult(t, sender.Send(t.Context(), message), callout.Delivered, "")
	call := receiver.Calls()[0]
	testkit.Equal(t, "the method", call.Method, http.MethodPut)
	testkit.Equal(t, "the body", call.Body, `{"a":1}`)

	signature := hmac.New(sha256.New, key)
	fmt.Fprintf(signature, "msg_1.%s.%s", call.Header.Get("Webhook-Timestamp"), message.Body)
	for name, want := range map[string]string{
		"Authorization":     "Bearer x",
		"Content-Type":      "application/json",
		"Webhook-Id":        "msg_1",
		"Webhook-Signature": "v1," + base64.StdEncoding.EncodeToString(signature.Sum(nil)),
	} {
		testkit.Equal(t, "the header "+name, call.Header.Get(name), want)
	}
}

func TestWhatEachAnswerMeans(t *testing.T) {
	redirectTarget := apitest.NewReceiver(t)
	inThreeHours := time.Now().UTC().Add(3 * time.Hour).Format(http.TimeFormat)

	for _, c := range []struct {
		answer     http.HandlerFunc
		verdict    callout.Verdict
		errorText  string
		retryAfter time.Duration
	}{
		{apitest.RespondWith(204), callout.Delivered, "", 0},
		{apitest.RespondWith(409), callout.Unavailable, "409 Conflict", 0},
		{apitest.RespondWith(429, "Retry-After", "7200"), callout.Unavailable, "429", 2 * time.Hour},
		{apitest.RespondWith(503, "Retry-After", inThreeHours), callout.Unavailable, "503", 3 * time.Hour},
		{apitest.RespondWith(503, "Retry-After", "18446744073709551615"), callout.Unavailable, "503", 48 * time.Hour},
		{apitest.RespondWith(500, "Retry-After", "-1"), callout.Unavailable, "500", 0},
		{apitest.DropConnection, callout.Unavailable, "EOF", 0},
		{apitest.RespondWith(404), callout.Refused, "404", 0},
		{apitest.RespondWith(307, "Location", redirectTarget.URL), callout.Refused, "redirects are not followed", 0},
		{apitest.RespondWith(410), callout.Undeliverable, "410", 0},
	} {
		receiver := apitest.NewReceiver(t)
		receiver.SetHandler(c.answer)

		got := sender.Send(t.Context(), messageTo(receiver))
		expectResult(t, got, c.verdict, c.errorText)
		testkit.Equal(t, "the pause after "+got.Error, got.RetryAfter.Round(time.Hour), c.retryAfter)
	}
	if len(redirectTarget.Calls()) > 0 {
		t.Error("a redirect was followed")
	}
}

func TestASlowReceiverIsUnheard(t *testing.T) {
	receiver := apitest.NewReceiver(t)
	receiver.SetHandler(apitest.NeverRespond)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()

	expectResult(t, sender.Send(ctx, messageTo(receiver)), callout.Unavailable, "no answer")
}

func TestAForbiddenAddressIsRefusedOnConnecting(t *testing.T) {
	receiver := apitest.NewReceiver(t)
	publicOnly := webhook.Sender{Via: outbound.Policy{}.GuardedTransport()}

	expectResult(t, publicOnly.Send(t.Context(), messageTo(receiver)), callout.Refused, "not a public address")
	testkit.Equal(t, "the number of calls", len(receiver.Calls()), 0)
}
