package tapclient_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/storage/tapclient"
	"github.com/execplan/execplan/internal/testkit"
)

const errorDocument = `<VOTABLE><RESOURCE type="results"><INFO name="QUERY_STATUS" value="ERROR">no table nope</INFO></RESOURCE></VOTABLE>`

// newClient starts a service, and returns a client whose URL has the given path.
func newClient(t *testing.T, path string, service http.HandlerFunc) tapclient.Client {
	server := httptest.NewServer(service)
	t.Cleanup(server.Close)
	return tapclient.Client{URL: server.URL + path, Transport: server.Client().Transport}
}

// echo answers with the method, the path and the form of the request.
func echo(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	fmt.Fprint(w, r.Method, " ", r.URL.Path, " ", r.PostForm.Encode())
}

func mustQuery(t *testing.T, client tapclient.Client, query tapclient.Query) string {
	t.Helper()
	result, err := client.Query(t.Context(), query)
	testkit.Check(t, err)
	defer result.Close()

	body := testkit.Must(io.ReadAll(result))
	testkit.Equal(t, "the size", result.Size, int64(len(body)))
	return string(body)
}

func TestAQueryIsPostedToTheSyncEndpoint(t *testing.T) {
	for _, path := range []string{"/tap", "/tap/", "/tap?", "/tap/sync", "/tap/sync/", "/tap/sync?"} {
		got := mustQuery(t, newClient(t, path, echo), tapclient.Query{ADQL: "SELECT a&b"})
		testkit.Equal(t, "the call to "+path, got, "POST /tap/sync LANG=ADQL&QUERY=SELECT+a%26b&REQUEST=doQuery")
	}
}

func TestAQueryMayLimitItsRows(t *testing.T) {
	got := mustQuery(t, newClient(t, "", echo), tapclient.Query{ADQL: "q", MaxRecords: "0"})
	testkit.Equal(t, "the call", got, "POST /sync LANG=ADQL&MAXREC=0&QUERY=q&REQUEST=doQuery")
}

func TestARefusedQueryGivesTheServicesErrorDocument(t *testing.T) {
	client := newClient(t, "", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, errorDocument, http.StatusBadRequest)
	})
	_, err := client.Query(t.Context(), tapclient.Query{ADQL: "q"})
	testkit.Equal(t, "whether the error is final", retry.IsFinal(err), true)

	data, found := tapclient.ErrorDocument(err)
	if !found {
		t.Fatalf("got no document in the error %v", err)
	}
	_, err = votable.Read(data, "")
	testkit.Equal(t, "the document's message", fmt.Sprint(err), "the service says: no table nope")
}

func TestOtherErrorsHaveNoDocument(t *testing.T) {
	client := newClient(t, "", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "come back later", http.StatusServiceUnavailable)
	})
	_, outage := client.Query(t.Context(), tapclient.Query{ADQL: "q"})
	if outage == nil || retry.IsFinal(outage) {
		t.Errorf("got %v, want an error that may be retried", outage)
	}

	for _, err := range []error{outage, errors.New("QUERY_STATUS"), nil} {
		if data, found := tapclient.ErrorDocument(err); found {
			t.Errorf("got the document %q in the error %v", data, err)
		}
	}
}
