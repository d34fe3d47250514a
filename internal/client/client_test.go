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
	// This transport reads an empty folder, so the test connects to nothing.
	c.HTTP = &http.Client{Transport: http.NewFileTransport(http.Dir(t.TempDir()))}

	_, err := c.Plan(t.Context(), []byte("executable: {spec: {image: a, login: {username: b, password: c}}}"))
	if err == nil || !strings.Contains(err.Error(), "will not send") {
		t.Errorf("in a request: got %v", err)
	}

	for _, text := range []string{"source: {token: abc}", `{"password": "abc"}`, "<header name='a'>", "t\x00o\x00k\x00e\x00n\x00:\x00"} {
		if c.CheckSafeToSend([]byte(text)) == nil {
			t.Errorf("the document %q would be sent", text)
		}
	}
	testkit.Check(t, c.CheckSafeToSend([]byte("source: {path: raw}")))

	c.Authorization = func(context.Context) (string, error) { return "Bearer abc", nil }
	_, err = c.Quota(t.Context())
	if err == nil || !strings.Contains(err.Error(), "will not send a credential") {
		t.Errorf("in a header: got %v", err)
	}
}

func TestAnAcceptWhoseReplyIsLostIsSentAgain(t *testing.T) {
	planner := servertest.New(t).Configure("name: lab")
	offer := planner.Offer(testkit.Executable)

	calls := 0
	c := testkit.Must(client.New(planner.URL))
	c.HTTP.Transport = transportFunc(func(r *http.Request) (*http.Response, error) {
		response, err := http.DefaultTransport.RoundTrip(r)
		calls++
		if calls == 1 && err == nil {
			return nil, errors.Join(io.ErrUnexpectedEOF, response.Body.Close())
		}
		return response, err
	})

	accepted, err := c.AcceptWithRetry(t.Context(), offer.Ident, nil)
	testkit.Check(t, err)
	testkit.Equal(t, "the offer's status", accepted.Status, document.OfferAccepted)
	testkit.Equal(t, "the number of calls", calls, 2)
}

func TestListsAreReadAcrossPagesUpToALimit(t *testing.T) {
	const total = 7
	resources := make([]string, total)
	for i := range resources {
		resources[i] = fmt.Sprintf("{key: plates-%d, title: Plates, url: 'https://lab.test'}", i)
	}
	planner := servertest.New(t).Configure("authority: lab.test\nregistry: {resources: [" + strings.Join(resources, ", ") + "]}")
	for range total {
		planner.Book(testkit.Executable)
	}
	c := testkit.Must(client.New(planner.URL))
	c.HTTP.Transport = transportFunc(askForShortPages)

	for limit, want := range map[int]int{2: 2, 5: 5, 9: total} {
		wantMore := want < total

		jobs, err := c.Jobs(t.Context(), nil, limit, false)
		testkit.Check(t, err)
		if len(jobs.Jobs) != want || (jobs.Next != "") != wantMore {
			t.Errorf("up to %d jobs: got %d, and the link %q", limit, len(jobs.Jobs), jobs.Next)
		}

		records, err := c.SearchRegistry(t.Context(), url.Values{"q": {"plates"}}, limit)
		testkit.Check(t, err)
		if len(records.Records) != want || (records.Next != "") != wantMore {
			t.Errorf("up to %d records: got %d, and the link %q", limit, len(records.Records), records.Next)
		}
	}
}

// askForShortPages changes a request, so that the planner puts at most three items on a page.
func askForShortPages(r *http.Request) (*http.Response, error) {
	query := r.URL.Query()
	limit, err := strconv.Atoi(query.Get("limit"))
	if err != nil || limit > 3 {
		query.Set("limit", "3")
	}
	r.URL.RawQuery = query.Encode()
	return http.DefaultTransport.RoundTrip(r)
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) {
	return f(r)
}

func TestAPortAloneIsOnThisMachine(t *testing.T) {
	c := testkit.Must(client.New(":8080"))
	testkit.Equal(t, "the URL", c.URL, "http://127.0.0.1:8080")
}
