package vospaceapi_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
	"github.com/execplan/execplan/internal/testkit/spacetest"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

// Each call of Relay stands for one of a function, which is cut off as soon as it has stored its progress.
func TestARelayGoesOnInAnotherCallWhereTheLastStopped(t *testing.T) {
	s := spacetest.New(t, emulatortest.MiniStack(t))
	space, to := vosclient.New(web.Client{Via: http.DefaultTransport}, s.Endpoint), vos.Path{"local", "large"}
	content := bytes.Repeat([]byte("0123456789abcde\n"), 65<<16)
	var offsets []int64
	from := vosclient.Bytes{Size: transfer.UnknownSize, Open: func(_ context.Context, at transfer.Resume) (transfer.Content, error) {
		offsets = append(offsets, at.Offset>>20)
		return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(content[at.Offset:])), Offset: at.Offset}, nil
	}}

	stored, cutOff := []byte("{}"), errors.New("the function's time is up")
	for err := cutOff; err != nil; {
		var p vosclient.Progress
		testkit.Check(t, json.Unmarshal(stored, &p))
		p.Save = func() error { stored = testkit.Must(json.Marshal(p)); return cutOff }
		if err = space.Relay(t.Context(), to, from, &p); err != nil && (!errors.Is(err, cutOff) || len(offsets) > 9) {
			t.Fatal(err)
		}
	}
	got, _ := s.File(to.String())
	if want := []int64{0, 64, 0, 64}; got != string(content) || !slices.Equal(offsets, want) {
		t.Errorf("got %d bytes, read from the MiB %v; want it measured and then sent, each in two calls", len(got), offsets)
	}
}

func TestARelayOfOtherBytesThanWereAnnouncedLeavesNoNode(t *testing.T) {
	for _, endpoint := range []string{"", emulatortest.MiniStack(t)} {
		s := spacetest.New(t, endpoint)
		from := vosclient.Bytes{Size: 4, MD5: fmt.Sprintf("%x", md5.Sum([]byte("good"))), Open: func(context.Context, transfer.Resume) (transfer.Content, error) {
			return transfer.Content{ReadCloser: io.NopCloser(strings.NewReader("evil"))}, nil
		}}
		err := vosclient.New(web.Client{Via: http.DefaultTransport}, s.Endpoint).Relay(t.Context(), vos.Path{"local", "a"}, from, &vosclient.Progress{})
		if _, found := s.File("/local/a"); err == nil || found {
			t.Errorf("at %q: got %v, and the node is there: %v", endpoint, err, found)
		}
	}
}

// spoilingParts answers each upload to the bucket with the sum of other bytes.
type spoilingParts struct{ bucket string }

func (s spoilingParts) RoundTrip(r *http.Request) (*http.Response, error) {
	if !strings.HasPrefix(r.URL.String(), s.bucket) {
		return http.DefaultTransport.RoundTrip(r)
	}
	_, err := io.Copy(io.Discard, r.Body)
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Etag": {strings.Repeat("0", 32)}}, Body: http.NoBody}, err
}

func TestARelayWhoseFirstPartArrivesSpoiltLeavesTheOldFile(t *testing.T) {
	bucket := emulatortest.MiniStack(t)
	s, content := spacetest.New(t, bucket), make([]byte, 65<<20)
	s.Put("/local/a", "old")
	from := vosclient.Bytes{Size: int64(len(content)), MD5: fmt.Sprintf("%x", md5.Sum(content)), Open: func(context.Context, transfer.Resume) (transfer.Content, error) {
		return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(content))}, nil
	}}
	err := vosclient.New(web.Client{Via: spoilingParts{bucket}}, s.Endpoint).Relay(t.Context(), vos.Path{"local", "a"}, from, &vosclient.Progress{})
	if got, _ := s.File("/local/a"); err == nil || !strings.Contains(err.Error(), strings.Repeat("0", 32)) || got != "old" {
		t.Errorf("got %v, and the node has %.20q", err, got)
	}
}

func TestPullToVoSpaceFetchesAFileOrLeavesNothing(t *testing.T) {
	s, source := flowtest.New(t, flowtest.Options{}), apitest.NewReceiver(t)
	source.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/a" {
			http.NotFound(w, r)
		}
		fmt.Fprint(w, "bytes")
	})
	pull := func(route, address string) string {
		doc := `<transfer><target>vos://x/local/a</target><direction>pullToVoSpace</direction><protocol uri="` + vos.HTTPGet + `"><endpoint>` + address + `</endpoint></protocol></transfer>`
		reply := s.Do(http.MethodPost, "/vospace/"+route+"?PHASE=RUN", doc)
		if job := reply.Header.Get("Location"); job != "" {
			testkit.Eventually(t, "the transfer ends", func() bool { return s.Do(http.MethodGet, job+"/phase", "").Body != "EXECUTING" })
			reply = s.Do(http.MethodGet, job+"/error", "")
		}
		return reply.Body
	}
	for call, want := range map[[2]string]string{
		{"transfers", source.URL + "/b"}: "TransferFailed: the bytes could not be fetched: the server answered 404", {"transfers", "file:///etc/passwd"}: "ProtocolNotSupported", {"synctrans", source.URL + "/a"}: "is a job",
	} {
		if got := pull(call[0], call[1]); !strings.Contains(got, want) || s.Items("node/~local") > 0 {
			t.Errorf("%s: got %q", call, got)
		}
	}
	if fault := pull("transfers", source.URL+"/a"); fault != "" {
		t.Error(fault)
	} else if got, _ := s.File("/local/a"); got != "bytes" {
		t.Errorf("got %q", got)
	}
}
