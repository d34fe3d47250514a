package scenario

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
)

// Outside tests jobs whose storage is not the planner's. bucket is the part of a spec that opens an empty one on S3.
func Outside(t *testing.T, p Planner, bucket string) {
	inParallel(t, p, map[string]func(*testing.T, Planner){
		"one job writes to S3, and another reads it":       func(t *testing.T, p Planner) { throughS3(t, p, bucket) },
		"files by URL are resumed and checked":             byURL,
		"a refused upload fails the job":                   refusedUpload,
		"a location that cannot be used gets NO, with why": func(t *testing.T, p Planner) { unusable(t, p, bucket) },
	})
}

func throughS3(t *testing.T, p Planner, bucket string) {
	c, spec, want := p.caller(t), bucket+", path: "+rand.Text(), testkit.Tree{"M 31 (a+b)/100%é": "1", "empty": ""}
	writer := c.Ended(c.Book(p.Request("put=/data/M 31 (a+b)/100%é:1", "put=/data/empty:") + Mounted("rw", "amazon-s3", spec+", lifecycle: managed, minlifetime: 1D")).Ident)
	reader := c.Ended(c.Book(p.Request("tree=/data") + Mounted("r", "amazon-s3", spec)).Ident)
	if got := c.Logs(reader.Ident); writer.Status != document.Completed || len(writer.Results) != 2 || got != want.Listing() {
		t.Fatalf("the writer got %+v with %+v; the reader %+v with %q", writer.Reason, writer.Results, reader.Reason, got)
	}
	c.Do(http.MethodDelete, writer.Href, "")
	testkit.Eventually(t, "the managed prefix is deleted with its job", func() bool {
		time.Sleep(200 * time.Millisecond)
		return c.Plan(p.Request()+Mounted("r", "amazon-s3", spec)).Result == document.No
	})
}

func byURL(t *testing.T, p Planner) {
	c, content := p.caller(t), strings.Repeat("0123456789", 100_000)
	var resumed atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer marker-secret" {
			w.WriteHeader(http.StatusUnauthorized)
		} else if resumed.CompareAndSwap(false, r.Header.Get("Range") == "bytes=400000-"); r.Method == http.MethodGet && !resumed.Load() {
			apitest.CutAfter(400_000, content)(w, r)
		} else {
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(content))
		}
	}))
	defer server.Close()
	request := func(sum [sha256.Size]byte) string {
		return p.Request("tree=/data") + Mounted("r", "http", fmt.Sprintf("token: marker-secret, url: %s/a%%20b.fits, checksum: 'sha256:%x'", server.URL, sum))
	}
	j := c.Ended(c.Book(request(sha256.Sum256([]byte(content)))).Ident)
	if got := c.Logs(j.Ident); j.Status != document.Completed || got != (testkit.Tree{"a b.fits": content}).Listing() || !resumed.Load() {
		t.Errorf("got %s (%+v) with %q; resumed: %v", j.Status, j.Reason, got, resumed.Load())
	}
	if j := c.Ended(c.Book(request(sha256.Sum256(nil))).Ident); j.Reason.Code != document.StageIn || !strings.Contains(j.Reason.Text, "its checksum should be") || !j.Started.IsZero() {
		t.Errorf("with a wrong checksum: got %s (%+v)", j.Status, j.Reason)
	}
}

func refusedUpload(t *testing.T, p Planner) {
	c, vault := p.caller(t), caverntest.New(t)
	vault.Refuse.Store(new("b"))
	storage := Mounted("rw", "vospace-storage", "path: /home, token: "+caverntest.Token+", endpoint: "+vault.URL)
	exits, cancelled := c.Book(p.Request("put=/data/a:1", "put=/data/b:2")+storage), c.Book(p.Request("put=/data/b:2", "polite", "say=up", "sleep=1h")+storage)
	c.AwaitLog(cancelled.Ident, "up")
	c.Do(http.MethodPost, cancelled.Job, "status: CANCELLED")
	for ident, results := range map[string]int{exits.Ident: 1, cancelled.Ident: 0} {
		if j := c.Ended(ident); j.Status != document.Failed || j.Reason.Code != document.StageOut || !strings.Contains(j.Reason.Text, `"b": the server answered 413`) || len(j.Results) != results {
			t.Errorf("got %s (%+v) with %+v", j.Status, j.Reason, j.Results)
		}
	}
	p.Execplan(t, "get", exits.Ident).Expect(1, "it is not public", "that service's own client")
}

func unusable(t *testing.T, p Planner, bucket string) {
	c, vault, gone := p.caller(t), caverntest.New(t), httptest.NewServer(http.NotFoundHandler())
	defer gone.Close()
	inVault := "endpoint: " + vault.URL + ", token: " + caverntest.Token
	const triggered = "triggers: {spec: {conditions: {name: a, value: b, action: start}}}"
	for request, want := range map[string]string{
		Mounted("r", "http", "url: "+gone.URL+"/a"):                                                   `"a": it does not exist`,
		Mounted("r", "http", "url: "+gone.URL+"/a") + triggered:                                       "",
		Mounted("r", "amazon-s3", bucket+", path: none"):                                              "it does not exist",
		Mounted("rw", "amazon-s3", bucket+", path: none"):                                             "",
		Mounted("rw", "amazon-s3", strings.Replace(bucket, "bucket: ", "bucket: no", 1)):              "NoSuchBucket",
		Mounted("r", "vospace-storage", "path: /home, token: wrong, endpoint: "+vault.URL):            "401",
		Mounted("r", "vospace-storage", "path: /home/a/b, "+inVault):                                  "it does not exist",
		Mounted("r", "vospace-storage", "path: /home/a/b, "+inVault) + triggered:                      "",
		Mounted("rw", "vospace-storage", "path: /home/a/b, lifecycle: managed, "+inVault):             "",
		Mounted("rw", "vospace-storage", "path: /a, lifecycle: managed, endpoint: "+gone.URL):         "404",
		Mounted("rw", "persistent-storage", "path: /somebody-else/a"):                                 "outside your area",
		Mounted("r", "rucio-storage", "scope: a, name: b, token: c, endpoint: "+gone.URL) + triggered: "404",
	} {
		got := c.Plan(p.Request() + request)
		if want == "" && got.Result != document.Yes || want != "" && (len(got.Reasons) != 1 || got.Reasons[0].Code != document.Unreachable || !strings.Contains(got.Reasons[0].Text, want)) {
			t.Errorf("%s\ngot %s with %+v, want %q", request, got.Result, got.Reasons, want)
		}
	}
	testkit.Tree{"home/": ""}.Expect(t, vault.Dir) // an offer allocates nothing
}
