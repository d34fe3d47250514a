package vosclient_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
)

// newPullingService starts a VOSpace that has the node /source, and that can pull it to /copy.
// The pull is complete as soon as its job is told to run. onPendingPoll is called if a client waits for the job before that.
func newPullingService(t *testing.T, onPendingPoll func()) *httptest.Server {
	var hasRun atomic.Bool
	mux := http.NewServeMux()
	mux.HandleFunc("GET /nodes/{name...}", func(w http.ResponseWriter, r *http.Request) {
		name := r.PathValue("name")
		if name == "copy" && !hasRun.Load() {
			http.NotFound(w, r)
			return
		}
		fmt.Fprintf(w, `<node type="DataNode" uri="vos://test/%s"/>`, name)
	})
	mux.HandleFunc("GET /protocols", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<protocols><accepts><protocol uri="%s"/></accepts></protocols>`, vos.HTTPGet)
	})
	mux.HandleFunc("POST /synctrans", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `<transfer><protocol uri="%s"><endpoint>http://%s/bytes</endpoint></protocol></transfer>`, vos.HTTPGet, r.Host)
	})
	mux.Handle("POST /transfers", http.RedirectHandler("/transfers/1", http.StatusSeeOther))
	mux.HandleFunc("GET /transfers/1", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("POST /transfers/1/phase", func(http.ResponseWriter, *http.Request) { hasRun.Store(true) })
	mux.HandleFunc("GET /transfers/1/phase", func(w http.ResponseWriter, _ *http.Request) {
		if hasRun.Load() {
			fmt.Fprint(w, "COMPLETED")
			return
		}
		onPendingPoll()
		fmt.Fprint(w, "PENDING")
	})

	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server
}

var errConnectionLost = errors.New("the connection was lost")

// losingFirstRun is a transport that loses the first request to change a job's phase.
type losingFirstRun struct {
	hasLost atomic.Bool
}

func (l *losingFirstRun) RoundTrip(r *http.Request) (*http.Response, error) {
	changesPhase := r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/phase")
	if changesPhase && !l.hasLost.Swap(true) {
		return nil, errConnectionLost
	}
	return http.DefaultTransport.RoundTrip(r)
}

func TestAPullWhoseStartWasLostIsStartedAgain(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	onPendingPoll := func() { cancel(errors.New("the client is waiting for a job that was never started")) }
	carrier := vosclient.Copier{
		From: vosclient.New(web.Client{Transport: http.DefaultTransport}, newPullingService(t, onPendingPoll).URL),
		To:   vosclient.New(web.Client{Transport: &losingFirstRun{}}, newPullingService(t, onPendingPoll).URL),
	}

	var progress vosclient.Progress
	if err := carrier.Copy(ctx, vos.Path{"source"}, vos.Path{"copy"}, &progress); !errors.Is(err, errConnectionLost) {
		t.Fatalf("the first try: got %v, want the lost connection", err)
	}
	if err := carrier.Copy(ctx, vos.Path{"source"}, vos.Path{"copy"}, &progress); err != nil {
		t.Errorf("the second try: %v (%v)", err, context.Cause(ctx))
	}
}

func TestProgressKeepsItsStoredForm(t *testing.T) {
	progress := vosclient.Progress{
		SourceVersion: "-1  2027",
		Size:          5,
		MD5:           "ab",
		JobURL:        "job",
		SentBytes:     3,
		MD5State:      []byte{1},
		Overruns:      2,
	}
	want := `{"of":"-1  2027","size":5,"md5":"ab","job":"job","sent":3,"hash":"AQ==","overruns":2}`
	testkit.Equal(t, "the JSON", string(testkit.Must(json.Marshal(progress))), want)
}
