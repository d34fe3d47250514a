package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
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
	planner := servertest.New(t).Configure("name: lab")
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

func TestListsAreReadAcrossPagesUpToALimit(t *testing.T) {
	resources := make([]string, 7)
	for i := range resources {
		resources[i] = fmt.Sprintf("{key: plates-%d, title: Plates, url: 'https://lab.test'}", i)
	}
	planner := servertest.New(t).Configure("authority: lab.test\nregistry: {resources: [" + strings.Join(resources, ", ") + "]}")
	for range 7 {
		planner.Book(testkit.Executable)
	}
	c := testkit.Must(client.New(planner.URL))
	c.HTTP.Transport = transportFunc(func(r *http.Request) (*http.Response, error) { // a planner with short pages
		query := r.URL.Query()
		if limit, err := strconv.Atoi(query.Get("limit")); err != nil || limit > 3 {
			query.Set("limit", "3")
		}
		r.URL.RawQuery = query.Encode()
		return http.DefaultTransport.RoundTrip(r)
	})
	for limit, want := range map[int]int{2: 2, 5: 5, 9: 7} {
		if got, err := c.Jobs(t.Context(), nil, limit, false); err != nil || len(got.Jobs) != want || (got.Next != "") != (want < 7) {
			t.Errorf("up to %d jobs: got %d, and the link %q (%v)", limit, len(got.Jobs), got.Next, err)
		}
		if got, err := c.Search(t.Context(), url.Values{"q": {"plates"}}, limit); err != nil || len(got.Records) != want || (got.Next != "") != (want < 7) {
			t.Errorf("up to %d records: got %d, and the link %q (%v)", limit, len(got.Records), got.Next, err)
		}
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestAPortAloneIsOnThisMachine(t *testing.T) {
	if got := testkit.Must(client.New(":8080")).URL; got != "http://127.0.0.1:8080" {
		t.Errorf("got %s", got)
	}
}
