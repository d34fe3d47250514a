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

// ExternalStorage tests jobs whose storage is outside the planner.
// bucketSpec has the YAML fields with which a storage resource reaches an empty S3 bucket.
func ExternalStorage(t *testing.T, p Planner, bucketSpec string) {
	runInParallel(t, p, map[string]func(*testing.T, Planner){
		"one job writes to S3, and another reads it":       func(t *testing.T, p Planner) { testS3(t, p, bucketSpec) },
		"files by URL are resumed and checked":             testFilesByURL,
		"a refused upload fails the job":                   testRefusedUpload,
		"a location that cannot be used gets NO, with why": func(t *testing.T, p Planner) { testUnusableLocations(t, p, bucketSpec) },
	})
}

func testS3(t *testing.T, p Planner, bucketSpec string) {
	api := p.api(t)
	spec := bucketSpec + ", path: " + rand.Text()
	output := MountedStorage("rw", "amazon-s3", spec+", lifecycle: managed, minlifetime: 1D")
	input := MountedStorage("r", "amazon-s3", spec)

	writer := RunJob(api, p.Request("put=/data/M 31 (a+b)/100%é:1", "put=/data/empty:")+output)
	ExpectCompleted(t, writer)
	testkit.Equal(t, "the number of results", len(writer.Results), 2)

	reader := RunJob(api, p.Request("tree=/data")+input)
	ExpectCompleted(t, reader)
	want := testkit.Tree{"M 31 (a+b)/100%é": "1", "empty": ""}
	testkit.Equal(t, "the files that the reader saw", api.Logs(reader.Ident), want.Listing())

	api.Do(http.MethodDelete, writer.Href, "")
	// The prefix is the job's folder in the bucket. Once it is gone, a request to read it gets a NO.
	testkit.Eventually(t, "the managed prefix is deleted with its job", func() bool {
		time.Sleep(slowPollInterval)
		return api.Plan(p.Request()+input).Result == document.No
	})
}

// flakyFile serves one file to callers whose token is MarkerSecret. It cuts every download short, until a caller resumes at the cut.
type flakyFile struct {
	content string
	resumed atomic.Bool
}

func (f *flakyFile) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const cutAt = 400_000
	if r.Header.Get("Authorization") != "Bearer "+MarkerSecret {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}

	if r.Header.Get("Range") == fmt.Sprintf("bytes=%d-", cutAt) {
		f.resumed.Store(true)
	}
	if r.Method == http.MethodGet && !f.resumed.Load() {
		apitest.CutAfter(cutAt, f.content)(w, r)
		return
	}
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(f.content))
}

func testFilesByURL(t *testing.T, p Planner) {
	api := p.api(t)
	file := &flakyFile{content: strings.Repeat("0123456789", 100_000)}
	server := httptest.NewServer(file)
	defer server.Close()
	runWithChecksum := func(checksum [sha256.Size]byte) document.Job {
		spec := fmt.Sprintf("token: %s, url: %s/a%%20b.fits, checksum: 'sha256:%x'", MarkerSecret, server.URL, checksum)
		return RunJob(api, p.Request("tree=/data")+MountedStorage("r", "http", spec))
	}

	right := runWithChecksum(sha256.Sum256([]byte(file.content)))
	ExpectCompleted(t, right)
	testkit.Equal(t, "the files that the job saw", api.Logs(right.Ident), testkit.Tree{"a b.fits": file.content}.Listing())
	testkit.Equal(t, "whether the download was resumed", file.resumed.Load(), true)

	wrong := runWithChecksum(sha256.Sum256(nil))
	ExpectEnd(t, wrong, document.Failed, document.StageInFailed, "its checksum should be")
	if !wrong.Started.IsZero() {
		t.Errorf("the job with a wrong checksum started at %v", wrong.Started)
	}
}

func testRefusedUpload(t *testing.T, p Planner) {
	api := p.api(t)
	cavern := caverntest.New(t)
	cavern.OverQuota.Store(new("b"))
	storage := MountedStorage("rw", "vospace-storage", "path: /home, token: "+caverntest.Token+", endpoint: "+cavern.URL)

	exits := api.Book(p.Request("put=/data/a:1", "put=/data/b:2") + storage)
	cancelled := api.Book(p.Request("put=/data/b:2", "polite", "say=up", "sleep=1h") + storage)
	api.WaitForLog(cancelled.Ident, "up")
	Cancel(api, cancelled)

	// "b" is refused with the status 413 (too large). So only "a" is saved, which only the first job wrote.
	for ident, wantResults := range map[string]int{exits.Ident: 1, cancelled.Ident: 0} {
		job := api.WaitForEnd(ident)
		ExpectEnd(t, job, document.Failed, document.StageOutFailed, `"b": the server answered 413`)
		testkit.Equal(t, "the number of results", len(job.Results), wantResults)
	}
	// The command line has no token for the other VOSpace, so it cannot download the result from there.
	p.Execplan(t, "get", exits.Ident).Expect(1, "it is not public", "that service's own client")
}

func testUnusableLocations(t *testing.T, p Planner, bucketSpec string) {
	api := p.api(t)
	cavern := caverntest.New(t)
	cavernSpec := "endpoint: " + cavern.URL + ", token: " + caverntest.Token
	empty := httptest.NewServer(http.NotFoundHandler())
	defer empty.Close()

	// The input of a job that waits for a trigger need not exist yet.
	const trigger = "triggers: {spec: {conditions: {name: a, value: b, action: start}}}"

	usable := []string{
		MountedStorage("r", "http", "url: "+empty.URL+"/a") + trigger,
		MountedStorage("rw", "amazon-s3", bucketSpec+", path: none"),
		MountedStorage("r", "vospace-storage", "path: /home/a/b, "+cavernSpec) + trigger,
		MountedStorage("rw", "vospace-storage", "path: /home/a/b, lifecycle: managed, "+cavernSpec),
	}
	for _, storage := range usable {
		if got := api.Plan(p.Request() + storage); got.Result != document.Yes {
			t.Errorf("%s\ngot %s with %+v, want YES", storage, got.Result, got.Reasons)
		}
	}

	// The server "empty" answers 404 to everything. Putting "no" before the bucket's name gives a bucket that does not exist.
	unusable := []struct{ storage, wantText string }{
		{MountedStorage("r", "http", "url: "+empty.URL+"/a"), `"a": it does not exist`},
		{MountedStorage("r", "amazon-s3", bucketSpec+", path: none"), "it does not exist"},
		{MountedStorage("rw", "amazon-s3", strings.Replace(bucketSpec, "bucket: ", "bucket: no", 1)), "NoSuchBucket"},
		{MountedStorage("r", "vospace-storage", "path: /home, token: wrong, endpoint: "+cavern.URL), "401"},
		{MountedStorage("r", "vospace-storage", "path: /home/a/b, "+cavernSpec), "it does not exist"},
		{MountedStorage("rw", "vospace-storage", "path: /a, lifecycle: managed, endpoint: "+empty.URL), "404"},
		{MountedStorage("rw", "persistent-storage", "path: /somebody-else/a"), "outside your area"},
		{MountedStorage("r", "rucio-storage", "scope: a, name: b, token: c, endpoint: "+empty.URL) + trigger, "404"},
	}
	for _, test := range unusable {
		reasons := api.Plan(p.Request() + test.storage).Reasons
		if len(reasons) != 1 || reasons[0].Code != document.StorageUnreachable || !strings.Contains(reasons[0].Text, test.wantText) {
			t.Errorf("%s\ngot the reasons %+v, want one that says %q", test.storage, reasons, test.wantText)
		}
	}

	// Making an offer creates nothing in the storage.
	testkit.Tree{"home/": ""}.Expect(t, cavern.Dir)
}
