package local

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// A sample in testdata/ is a data folder as a release left it (NAME), its backup (NAME.tar.gz), and what that release
// answered about it (NAME.json, and any NAME.*.json). No file of a sample is ever edited.

const (
	// sampleURL stands for the planner's URL in a sample's answers.
	sampleURL = "http://planner"
	// farAhead is when the sample's booking starts. Nothing in a sample is deleted before then.
	farAhead = "2070-01-05T20:00:00Z"
)

func TestEverySampleOpensWhole(t *testing.T) {
	testkit.Slow(t)
	backups := testkit.Must(filepath.Glob(testkit.RepoPath("testdata", "*.tar.gz")))
	if len(backups) == 0 {
		t.Fatal("testdata has no sample")
	}
	for _, backup := range backups {
		sample := strings.TrimSuffix(backup, ".tar.gz")
		t.Run(filepath.Base(sample)+"/folder", func(t *testing.T) {
			data := t.TempDir()
			testkit.Check(t, os.CopyFS(data, os.DirFS(sample)))
			expectWhole(t, sample, data)
		})
		t.Run(filepath.Base(sample)+"/backup", func(t *testing.T) {
			data := t.TempDir()
			testkit.Must(Restore(t.Context(), bytes.NewReader(testkit.Must(os.ReadFile(backup))), config.Config{Data: data}))
			expectWhole(t, sample, data)
		})
	}
}

// expectWhole serves a data folder that was made from a sample, and checks that nothing of the sample is lost or misread.
func expectWhole(t *testing.T, sample, data string) {
	want := readAnswers(t, sample)
	stored := readRecords(t, sample)
	expectAnswersCoverRecords(t, want, stored)

	planner, stop := serveSample(t, data)
	caller := apitest.Caller{T: t, URL: planner.URL}
	expectAnswers(caller, want)
	stop()
	expectRecordsKept(t, readRecords(t, data), stored)
	testkit.Equal(t, "the files of the data folder", readFiles(t, data), readFiles(t, sample))

	planner, _ = serveSample(t, data)
	expectWorkGoesOn(apitest.Caller{T: t, URL: planner.URL}, want)
}

func serveSample(t *testing.T, data string) (*Planner, func()) {
	return mustServe(t, data, func(c *config.Config) { c.Catalogue.Horizon = 50 * 365 * iso8601.Day })
}

// expectAnswersCoverRecords checks the sample itself: what it holds must have been asked for, or reading it would go untested.
func expectAnswersCoverRecords(t *testing.T, want answers, stored map[store.Key]record) {
	routes := map[string]string{"job": "/jobs/", "pipe": "/pipes/", "stage": "/stages/", "workflow": "/workflows/"}
	nodes := 0
	for key := range stored {
		kind, ident, _ := strings.Cut(key.Partition, "/")
		if kind == "node" {
			nodes++
		}
		if route, isServed := routes[kind]; isServed && want.Documents[route+ident] == nil {
			t.Errorf("the sample has no answer about %s", key.Partition)
		}
	}
	if len(want.Nodes) < nodes {
		t.Errorf("the sample has answers about %d nodes, and stores %d", len(want.Nodes), nodes)
	}
}

func expectAnswers(caller apitest.Caller, want answers) {
	t := caller.T
	got := askEverything(caller)
	testkit.Equal(t, "the logs", got.Logs, want.Logs)
	testkit.Equal(t, "the files in the VOSpace", got.Files, want.Files)
	testkit.Equal(t, "the routes", slices.Sorted(maps.Keys(got.Documents)), slices.Sorted(maps.Keys(want.Documents)))
	testkit.Equal(t, "the nodes", slices.Sorted(maps.Keys(got.Nodes)), slices.Sorted(maps.Keys(want.Nodes)))

	// A document may gain fields, and a node may gain properties.
	for route, wanted := range want.Documents {
		if !testkit.ContainsJSON(got.Documents[route], wanted) {
			t.Errorf("%s has lost something (-want +got):\n%s", route, testkit.Diff(got.Documents[route], wanted))
		}
	}
	for path, properties := range want.Nodes {
		for name, value := range properties {
			testkit.Equal(t, path+" "+name, got.Nodes[path][name], value)
		}
	}
}

// workQueues are the partitions that list background work. A planner that starts does that work, and so changes them.
var workQueues = []string{"errands", "chores"}

// expectRecordsKept checks that each record of the sample is still stored, byte for byte, unless it has expired by now.
func expectRecordsKept(t *testing.T, got, stored map[store.Key]record) {
	for key, want := range stored {
		expired := want.Expires != 0 && want.Expires < time.Now().Unix()
		if expired || slices.Contains(workQueues, key.Partition) {
			continue
		}
		kept, exists := got[key]
		if !exists {
			t.Errorf("the record %v is gone", key)
			continue
		}
		testkit.Equal(t, fmt.Sprint("the record ", key), kept, want)
	}
}

func expectWorkGoesOn(caller apitest.Caller, want answers) {
	t := caller.T
	reasons := caller.Plan(testkit.Executable + "datetime: {start: " + farAhead + "}").Reasons
	if len(reasons) != 1 || reasons[0].Code != document.NoCapacity {
		t.Errorf("the booking no longer holds the pool: %+v", reasons)
	}

	halfDone := apitest.Expect[flowdoc.WorkflowList](caller, http.StatusOK, http.MethodGet, "/workflows", "").Workflows[0]
	caller.Put("/local/late.vot", want.Files["/local/whole/t.vot"])
	resumed := caller.WaitForWorkflowStatus(caller.SetWorkflowStatus(halfDone, document.Running), document.Completed)
	testkit.Equal(t, "the resumed workflow's rows", string(resumed.Variables["rows"]), "9003")

	pipes := apitest.Expect[flowdoc.PipeList](caller, http.StatusOK, http.MethodGet, "/pipes", "").Pipes
	output, input := pipes[0], pipes[1]
	caller.SendChunk(input, "c.txt", "third")
	caller.ClosePipe(input)
	testkit.Equal(t, "the number of chunks in the input pipe", len(caller.Drain(input)), 3)
	testkit.Equal(t, "the number of chunks in the output pipe", len(caller.Drain(output)), 1)
}

// record is an item of the store's file, without its version.
type record struct {
	// Expires is in Unix seconds, or zero.
	Expires int64
	Value   string
}

// readRecords returns every item in a data folder's store. It reads the file itself, so that it misses none.
func readRecords(t *testing.T, data string) map[store.Key]record {
	database := testkit.Must(bbolt.Open(filepath.Join(data, "execplan.db"), 0, &bbolt.Options{ReadOnly: true}))
	defer database.Close()

	// A value has eight bytes of version, eight of expiry and one for the feed, before the record itself.
	const expiryAt, recordAt = 8, 17
	records := map[store.Key]record{}
	testkit.Check(t, database.View(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("items")).ForEach(func(key, value []byte) error {
			partition, sort, _ := strings.Cut(string(key), "\x00")
			records[store.Key{Partition: partition, Sort: sort}] = record{
				Expires: int64(binary.BigEndian.Uint64(value[expiryAt:])),
				Value:   string(value[recordAt:]),
			}
			return nil
		})
	}))
	return records
}

// readFiles returns the content of each blob in a data folder, of its key, and of its audit log.
func readFiles(t *testing.T, data string) map[string]string {
	files := map[string]string{}
	for _, part := range []string{"blobs", "seal.key", "audit.log"} {
		testkit.Check(t, fs.WalkDir(os.DirFS(data), part, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files[name] = string(testkit.Must(os.ReadFile(filepath.Join(data, name))))
			}
			return err
		}))
	}
	return files
}
