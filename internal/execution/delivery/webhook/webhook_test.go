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
	"github.com/execplan/execplan/internal/testkit/apitest"
)

var sender = webhook.Sender{Via: outbound.Policy{Loopback: true}.Transport()}

func messageTo(r *apitest.Receiver) callout.Message {
	return callout.Message{ID: "msg_1", Call: document.Call{Method: http.MethodPut, Endpoint: r.URL, ContentType: document.AsJSON}, Body: []byte(`{"a":1}`)}
}

func TestAMessageCarriesItsHeadersAndSignature(t *testing.T) {
	r, key := apitest.NewReceiver(t), []byte("sixteen or more bytes")
	m := messageTo(r)
	m.CalloutSecrets = document.CalloutSecrets{Headers: map[string]string{"authorization": "Bearer x"}, Secret: "whsec_" + base64.StdEncoding.EncodeToString(key)}
	result := sender.Send(t.Context(), m)

	got, mac := r.Calls()[0], hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "msg_1.%s.%s", got.Header.Get("Webhook-Timestamp"), m.Body)
	for name, want := range map[string]string{
		"Authorization": "Bearer x", "Content-Type": "application/json", "Webhook-Id": "msg_1", "Webhook-Signature": "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil)),
	} {
		if got.Header.Get(name) != want {
			t.Errorf("%s: got %q, want %q", name, got.Header.Get(name), want)
		}
	}
	if result.Verdict != callout.Delivered || got.Method != http.MethodPut || got.Body != `{"a":1}` {
		t.Errorf("got %+v for %+v", result, got)
	}
}

func TestWhatEachAnswerMeans(t *testing.T) {
	elsewhere, answering := apitest.NewReceiver(t), apitest.Answering
	for _, c := range []struct {
		answer  http.HandlerFunc
		verdict callout.Verdict
		text    string
		pause   time.Duration
	}{
		{answering(204), callout.Delivered, "", 0},
		{answering(409), callout.Unheard, "409 Conflict", 0},
		{answering(429, "Retry-After", "7200"), callout.Unheard, "429", 2 * time.Hour},
		{answering(503, "Retry-After", time.Now().UTC().Add(3*time.Hour).Format(http.TimeFormat)), callout.Unheard, "503", 3 * time.Hour},
		{answering(503, "Retry-After", "18446744073709551615"), callout.Unheard, "503", 48 * time.Hour},
		{answering(500, "Retry-After", "-1"), callout.Unheard, "500", 0},
		{apitest.HangingUp, callout.Unheard, "EOF", 0},
		{answering(404), callout.Refused, "404", 0},
		{answering(307, "Location", elsewhere.URL), callout.Refused, "redirects are not followed", 0},
		{answering(410), callout.Hopeless, "410", 0},
	} {
		r := apitest.NewReceiver(t)
		r.Misbehave(c.answer)
		if got := sender.Send(t.Context(), messageTo(r)); got.Verdict != c.verdict || !strings.Contains(got.Error, c.text) || got.RetryAfter.Round(time.Hour) != c.pause {
			t.Errorf("got %+v, want %d with %q after %v", got, c.verdict, c.text, c.pause)
		}
	}
	if len(elsewhere.Calls()) > 0 {
		t.Error("a redirect was followed")
	}
}

func TestASlowReceiverIsUnheard(t *testing.T) {
	r := apitest.NewReceiver(t)
	r.Misbehave(apitest.Hanging)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if got := sender.Send(ctx, messageTo(r)); got.Verdict != callout.Unheard || !strings.Contains(got.Error, "no answer") {
		t.Errorf("got %+v", got)
	}
}

func TestAForbiddenAddressIsRefusedOnConnecting(t *testing.T) {
	r := apitest.NewReceiver(t)
	got := webhook.Sender{Via: outbound.Policy{}.Transport()}.Send(t.Context(), messageTo(r))
	if got.Verdict != callout.Refused || !strings.Contains(got.Error, "not a public address") || len(r.Calls()) > 0 {
		t.Errorf("got %+v, and %d calls", got, len(r.Calls()))
	}
}
