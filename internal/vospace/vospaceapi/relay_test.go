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
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func newClient(endpoint string) *vosclient.Client {
	return vosclient.New(web.Client{Transport: http.DefaultTransport}, endpoint)
}

// announcedBytes returns a source that announces one content, and then sends another, which may be the same.
func announcedBytes(announced, sent []byte) vosclient.RelaySource {
	return vosclient.RelaySource{
		Size: int64(len(announced)),
		MD5:  fmt.Sprintf("%x", md5.Sum(announced)),
		Open: func(context.Context, transfer.Resume) (transfer.Content, error) {
			return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(sent))}, nil
		},
	}
}

// Each call of Relay stands for one run of a function on AWS, which is cut off as soon as it has stored its progress.
func TestARelayGoesOnInAnotherCallWhereTheLastStopped(t *testing.T) {
	s := servertest.NewWithVOSpace(t, emulatortest.MiniStack(t))
	client := newClient(s.Endpoint)
	destination := vos.Path{"local", "large"}

	content := bytes.Repeat([]byte("0123456789abcde\n"), 65<<16) // This is 65 MiB, and a part has 64.
	var openedAtMiB []int64
	source := vosclient.RelaySource{Size: transfer.UnknownSize}
	source.Open = func(_ context.Context, at transfer.Resume) (transfer.Content, error) {
		openedAtMiB = append(openedAtMiB, at.Offset>>20)
		return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(content[at.Offset:])), Offset: at.Offset}, nil
	}

	stored := []byte("{}")
	errCutOff := errors.New("the function's time is up")
	for {
		var progress vosclient.Progress
		testkit.Check(t, json.Unmarshal(stored, &progress))
		progress.Save = func() error {
			stored = testkit.Must(json.Marshal(progress))
			return errCutOff
		}

		err := client.Relay(t.Context(), destination, source, &progress)
		if err == nil {
			break
		}
		if !errors.Is(err, errCutOff) || len(openedAtMiB) > 9 {
			t.Fatal(err)
		}
	}

	if got, _ := s.ReadFile(destination.String()); got != string(content) {
		t.Errorf("got %d bytes that are not those of the source", len(got))
	}
	// The source is read once to measure it, and once to send it. Each reading takes two calls.
	testkit.Equal(t, "offsets at which the source was opened", openedAtMiB, []int64{0, 64, 0, 64})
}

func TestARelayOfOtherBytesThanWereAnnouncedLeavesNoNode(t *testing.T) {
	inBothHomes(t, map[string]func(site){"the relay fails": func(s site) {
		source := announcedBytes([]byte("good"), []byte("evil"))
		err := newClient(s.Endpoint).Relay(s.t.Context(), vos.Path{"local", "a"}, source, &vosclient.Progress{})
		if err == nil {
			s.t.Error("the relay succeeded")
		}
		if _, found := s.ReadFile("/local/a"); found {
			s.t.Error("the node is there")
		}
	}})
}

const wrongMD5 = "00000000000000000000000000000000"

// corruptingTransport answers each upload to the bucket with the MD5 of other bytes.
type corruptingTransport struct{ bucketURL string }

func (c corruptingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if !strings.HasPrefix(r.URL.String(), c.bucketURL) {
		return http.DefaultTransport.RoundTrip(r)
	}
	if _, err := io.Copy(io.Discard, r.Body); err != nil {
		return nil, err
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Etag": {wrongMD5}}, Body: http.NoBody}, nil
}

func TestARelayWhoseFirstPartArrivesSpoiltLeavesTheOldFile(t *testing.T) {
	bucketURL := emulatortest.MiniStack(t)
	s := servertest.NewWithVOSpace(t, bucketURL)
	s.Put("/local/a", "old")

	content := make([]byte, 65<<20)
	client := vosclient.New(web.Client{Transport: corruptingTransport{bucketURL: bucketURL}}, s.Endpoint)
	err := client.Relay(t.Context(), vos.Path{"local", "a"}, announcedBytes(content, content), &vosclient.Progress{})
	if !strings.Contains(fmt.Sprint(err), wrongMD5) {
		t.Errorf("got %v, want an error about the wrong MD5", err)
	}
	if got, _ := s.ReadFile("/local/a"); got != "old" {
		t.Errorf("the node has %.20q, want the old bytes", got)
	}
}

// pullToVoSpace has the service fetch a URL into /local/a, through the given route. It returns the text of the error, if any.
func pullToVoSpace(t *testing.T, s *servertest.FlowSite, route, sourceURL string) string {
	doc := `<transfer><target>vos://x/local/a</target><direction>pullToVoSpace</direction>` +
		`<protocol uri="` + vos.HTTPGet + `"><endpoint>` + sourceURL + `</endpoint></protocol></transfer>`
	reply := s.Do(post, "/vospace/"+route+"?PHASE=RUN", doc)
	job := reply.Header.Get("Location")
	if job == "" {
		return reply.Body
	}

	testkit.Eventually(t, "the transfer ends", func() bool { return s.Do(get, job+"/phase", "").Body != "EXECUTING" })
	return s.Do(get, job+"/error", "").Body
}

func TestPullToVoSpaceFetchesAFileOrLeavesNothing(t *testing.T) {
	s := servertest.NewWithFlows(t, servertest.FlowOptions{})
	source := apitest.NewReceiver(t)
	source.SetHandler(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/a" {
			http.NotFound(w, r)
		}
		fmt.Fprint(w, "bytes")
	})

	failures := []struct{ route, sourceURL, want string }{
		{"transfers", source.URL + "/b", "TransferFailed: the bytes could not be fetched: the server answered 404"},
		{"transfers", "file:///etc/passwd", "ProtocolNotSupported"},
		{"synctrans", source.URL + "/a", "is a job"},
	}
	for _, tc := range failures {
		if got := pullToVoSpace(t, s, tc.route, tc.sourceURL); !strings.Contains(got, tc.want) {
			t.Errorf("%s through %s: got %q, want %q", tc.sourceURL, tc.route, got, tc.want)
		}
		testkit.Equal(t, "nodes after fetching "+tc.sourceURL, s.CountItems("node/~local"), 0)
	}

	testkit.Equal(t, "error of a good fetch", pullToVoSpace(t, s, "transfers", source.URL+"/a"), "")
	got, _ := s.ReadFile("/local/a")
	testkit.Equal(t, "fetched bytes", got, "bytes")
}
