package client_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/sitetest"
)

func TestNoCredentialCrossesTheNetworkUnencrypted(t *testing.T) {
	c := testkit.Must(client.New("http://planner.example.org"))
	c.HTTP = &http.Client{Transport: http.NewFileTransport(http.Dir(t.TempDir()))} // which connects to nothing
	if _, err := c.Plan(t.Context(), []byte("executable: {spec: {image: a, login: {username: b, password: c}}}")); err == nil || !strings.Contains(err.Error(), "will not send") {
		t.Errorf("in a request: got %v", err)
	}
	c.Authorization = func(context.Context) (string, error) { return "Bearer abc", nil }
	if _, err := c.Quota(t.Context()); err == nil || !strings.Contains(err.Error(), "will not send a credential") {
		t.Errorf("got %v", err)
	}
}

func TestAnAcceptWhoseReplyIsLostIsSentAgain(t *testing.T) {
	planner := sitetest.New(t).Configure("name: lab")
	offer, accepts := planner.Offer(testkit.Executable), 0
	c := testkit.Must(client.New(planner.URL))
	c.HTTP.Transport = transportFunc(func(r *http.Request) (*http.Response, error) {
		response, err := http.DefaultTransport.RoundTrip(r)
		if accepts++; accepts == 1 && err == nil {
			return nil, errors.Join(io.ErrUnexpectedEOF, response.Body.Close())
		}
		return response, err
	})
	if got, err := c.AcceptSurely(t.Context(), offer.Ident, nil); err != nil || got.Status != document.OfferAccepted || accepts != 2 {
		t.Errorf("got %s, %v after %d calls", got.Status, err, accepts)
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestAPortAloneIsOnThisMachine(t *testing.T) {
	if got := testkit.Must(client.New(":8080")).URL; got != "http://127.0.0.1:8080" {
		t.Errorf("got %s", got)
	}
}
